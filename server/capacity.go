package server

import (
	"net/http"
	"sync/atomic"
)

// capacity bounds the requests under way, so that overload is refused at once
// and does not queue.
type capacity struct {
	limit int64
	used  atomic.Int64
}

func (c *capacity) take(weight int64) bool {
	// An idle server takes any one request, however low the limit.
	if used := c.used.Add(weight); used > c.limit && used != weight {
		c.release(weight)
		return false
	}
	return true
}

func (c *capacity) release(weight int64) { c.used.Add(-weight) }

// guard applies the bound to a handler that is not an RPC.
func (c *capacity) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !c.take(1) {
			w.Header().Set("Retry-After", "1")
			http.Error(w, "The server is overloaded. Try again shortly.", http.StatusServiceUnavailable)
			return
		}
		defer c.release(1)
		next.ServeHTTP(w, r)
	})
}
