package authority

import (
	"context"
	"errors"
	"sync"

	"connectrpc.com/connect"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/store"
)

// MaxBatch bounds the items of one batch.
const MaxBatch = 1000

type inApp interface{ GetApp() string }

// single answers one request that needs only the view.
func single[Req inApp, Res any](a *Authority, req Req, answer func(scene, Req) (*Res, error)) (*Res, error) {
	s, err := a.scene(req.GetApp())
	if err != nil {
		return nil, err
	}
	return answer(s, req)
}

// batch answers many, each as single would, and wraps each outcome as a result.
func batch[Req inApp, Res, Result any](
	a *Authority, app string, reqs []Req, answer func(scene, Req) (*Res, error), wrap func(*Res, *hallpassv1.ItemError) *Result,
) ([]*Result, error) {
	return batchBy(1, a, app, reqs, answer, wrap)
}

// batchBy is batch with several items under way at once, so that those that
// write share their commits.
func batchBy[Req inApp, Res, Result any](
	workers int, a *Authority, app string, reqs []Req, answer func(scene, Req) (*Res, error), wrap func(*Res, *hallpassv1.ItemError) *Result,
) ([]*Result, error) {
	if len(reqs) > MaxBatch {
		return nil, fault.Invalid("requests", "has %d items, and the limit is %d", len(reqs), MaxBatch)
	}
	s, err := a.scene(app)
	if err != nil {
		return nil, err
	}
	results := make([]*Result, len(reqs))
	one := func(req Req) (res *Res, err error) {
		// Outside the request's own goroutine, a panic would end the process.
		defer fault.Recover(&err)
		if named := req.GetApp(); named != "" && named != app {
			return nil, fault.Invalid("app", "differs from the batch's")
		}
		return answer(s, req)
	}
	work := func(first int) {
		for i := first; i < len(reqs); i += workers {
			if res, err := one(reqs[i]); err != nil {
				results[i] = wrap(nil, a.itemError(err))
			} else {
				results[i] = wrap(res, nil)
			}
		}
	}
	var others sync.WaitGroup
	for w := 1; w < min(workers, len(reqs)); w++ {
		others.Go(func() { work(w) })
	}
	work(0)
	others.Wait()
	return results, nil
}

func (a *Authority) itemError(err error) *hallpassv1.ItemError {
	public := a.Public(err)
	return &hallpassv1.ItemError{Code: public.Code().String(), Message: public.Message()}
}

// Public returns an error as a caller may see it. An internal one is logged instead.
func (a *Authority) Public(err error) *connect.Error {
	if public := fault.Public(err); public != nil {
		return public
	}
	switch {
	case errors.Is(err, context.Canceled):
		return connect.NewError(connect.CodeCanceled, context.Canceled)
	case errors.Is(err, context.DeadlineExceeded):
		return connect.NewError(connect.CodeDeadlineExceeded, context.DeadlineExceeded)
	}
	a.log.Error("a call failed", "error", err)
	if errors.Is(err, store.ErrDamaged) {
		return connect.NewError(connect.CodeDataLoss, store.ErrDamaged)
	}
	return connect.NewError(connect.CodeInternal, errors.New("internal error"))
}
