package server

import (
	"net/http"
	"testing"
)

// slowReader stands for a connection on which sending blocks.
type slowReader struct {
	http.ResponseWriter
	blocked func()
}

func (w slowReader) Write(p []byte) (int, error) { w.blocked(); return len(p), nil }

func (w slowReader) Flush() { w.blocked() }

func TestASlowReaderHoldsNoTurn(t *testing.T) {
	for name, answer := range map[string]func(*turn){
		"a body":                         func(w *turn) { _, _ = w.Write([]byte("{}")) },
		"no body, as with gRPC's errors": (*turn).Flush,
	} {
		queue := make(turns, 1)
		w, err := queue.await(t.Context(), slowReader{blocked: func() {
			if len(queue) > 0 {
				t.Errorf("%s: the turn is held while the answer is sent", name)
			}
		}})
		if err != nil {
			t.Fatal(err)
		}
		answer(w)
	}
}
