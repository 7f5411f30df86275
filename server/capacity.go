package server

import (
	"net/http"
	"sync/atomic"

	"github.com/hallpass/hallpass/internal/fault"
)

// weightBytes of a body count as one more request under way.
const weightBytes = 64 << 10

// capacity bounds the requests under way, so that overload is refused at once
// and does not queue.
type capacity struct {
	limit int64
	used  atomic.Int64
}

// claim is one request's part of a capacity.
type claim struct {
	capacity *capacity
	held     int64
}

// grow adds to the claim, and reports whether there was room.
func (c *claim) grow(weight int64) bool {
	c.held += weight
	used := c.capacity.used.Add(weight)
	// An idle server takes any one request, however low the limit.
	return used <= c.capacity.limit || used == c.held
}

func (c *claim) release() { c.capacity.used.Add(-c.held) }

func errOverloaded() error { return fault.Exhausted("the server is overloaded: try again shortly") }

// guard applies the bound to a handler that is not an RPC.
func (c *capacity) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		held := claim{capacity: c}
		defer held.release()
		if !held.grow(1) {
			w.Header().Set("Retry-After", "1")
			http.Error(w, "The server is overloaded. Try again shortly.", http.StatusServiceUnavailable)
			return
		}
		next.ServeHTTP(w, r)
	})
}
