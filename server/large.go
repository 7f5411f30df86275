package server

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/hallpass/hallpass/internal/fault"
)

func errTooLarge(limit int64) error {
	return fault.Exhausted("the request is over the limit of %d KiB", limit>>10)
}

// readBody takes in a whole body, so that a slow sender never holds a turn. One
// of unknown length, as gRPC's are, is charged for as it comes.
func readBody(r *http.Request, limit int64, held *claim) error {
	var body bytes.Buffer
	body.Grow(int(max(0, r.ContentLength)) + bytes.MinRead)
	for {
		_, err := io.CopyN(&body, r.Body, weightBytes)
		switch {
		case int64(body.Len()) > limit:
			return errTooLarge(limit)
		case errors.Is(err, io.EOF):
			r.Body = io.NopCloser(&body)
			return nil
		case err != nil:
			return fault.Unavailable("the request's body did not arrive whole")
		case r.ContentLength < 0 && !held.grow(1):
			return errOverloaded()
		}
	}
}

// turns lets one large request for each core be worked on at a time. Decoded, a
// request can take fifty times its size, and more at once would be no faster.
// Each RPC has its own, so that one which waits for the store holds up no other.
type turns chan struct{}

// turn ends when the answer begins, so that a slow reader never holds one.
type turn struct {
	http.ResponseWriter
	end func()
}

func (t turns) await(ctx context.Context, w http.ResponseWriter) (*turn, error) {
	select {
	case t <- struct{}{}:
		return &turn{w, sync.OnceFunc(func() { <-t })}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (t *turn) Write(p []byte) (int, error) {
	t.end()
	return t.ResponseWriter.Write(p)
}

func (t *turn) Flush() { _ = http.NewResponseController(t.ResponseWriter).Flush() }

func (t *turn) Unwrap() http.ResponseWriter { return t.ResponseWriter }
