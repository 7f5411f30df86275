package server

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"

	"connectrpc.com/connect"

	"github.com/hallpass/hallpass/internal/fault"
)

func errTooLarge(limit int64) error {
	return fault.Exhausted("the request is over the limit of %d KiB", limit>>10)
}

// readAtMost bounds a message, both as it is sent and as it is inflated.
func readAtMost(limit int) connect.HandlerOption {
	return connect.WithHandlerOptions(connect.WithReadMaxBytes(limit), connect.WithCompression("gzip",
		func() connect.Decompressor { return &inflater{limit: int64(limit)} },
		func() connect.Compressor { return gzip.NewWriter(io.Discard) },
	))
}

// inflater stops at its limit. Connect would go on to the end to report the
// size, which can be a thousand times what was sent.
type inflater struct {
	gzip.Reader
	limit, read int64
}

func (z *inflater) Reset(r io.Reader) error {
	z.read = 0
	return z.Reader.Reset(r)
}

func (z *inflater) Read(p []byte) (int, error) {
	n, err := z.Reader.Read(p)
	if z.read += int64(n); z.read > z.limit {
		return 0, errTooLarge(z.limit)
	}
	return n, err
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

func (t *turn) Flush() {
	t.end()
	_ = http.NewResponseController(t.ResponseWriter).Flush()
}

func (t *turn) Unwrap() http.ResponseWriter { return t.ResponseWriter }
