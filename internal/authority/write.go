package authority

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/opaque"
	"github.com/hallpass/hallpass/internal/record"
	"github.com/hallpass/hallpass/internal/state"
	"github.com/hallpass/hallpass/store"
)

const (
	maxRequestIDBytes = 128
	// replyLife is how long a request id is honoured. It is short because a
	// reply can hold a new credential, which is otherwise stored only as a hash.
	replyLife = time.Hour
)

// change is a write in progress, on behalf of a caller.
type change struct {
	*state.Tx
	caller *hallpassv1.Caller
	// app is nil for a change to the server.
	app *state.App
}

// audit records the change in its own commit, and returns its stamp.
func (c *change) audit(action, target, detail string) int64 {
	event := &hallpassv1.AuditEvent{
		CallerId: c.caller.GetId(), CallerName: cmp.Or(c.caller.GetName(), "hallpass"),
		Action: action, Target: target, Detail: detail,
	}
	if c.app != nil {
		event.App = c.app.Name
	}
	return c.Audit(event)
}

// write makes the change that a request asks for, within the app that it
// names, and once only if it has a request id.
func write[Res any, M state.Message[Res]](ctx context.Context, a *Authority, req proto.Message, do func(*change) (M, error)) (M, error) {
	var res M
	retry, err := retryOf(ctx, req)
	if err != nil {
		return nil, err
	}
	err = a.update(ctx, func(c *change) (err error) {
		if named, ok := req.(interface{ GetApp() string }); ok {
			if c.app, err = findApp(c.View, named.GetApp()); err != nil {
				return err
			}
		}
		res, err = once(c, retry, do)
		return err
	})
	if err != nil {
		return nil, err
	}
	return res, nil
}

// update runs a change, and turns the writer's errors into ones for the caller.
func (a *Authority) update(ctx context.Context, do func(*change) error) error {
	caller := PrincipalOf(ctx).info()
	err := a.state.Update(ctx, func(tx *state.Tx) error { return do(&change{Tx: tx, caller: caller}) })
	switch {
	case errors.Is(err, state.ErrBusy):
		return fault.Exhausted("%v", err)
	case errors.Is(err, state.ErrClosed):
		return fault.Unavailable("%v", err)
	case errors.Is(err, state.ErrStore):
		return fault.Unavailable("the store did not confirm the change, which may or may not have been made; the server's log has the cause")
	case errors.Is(err, store.ErrTooLarge):
		return fault.Exhausted("the change is over the %d KiB that one commit can hold", store.MaxCommitBytes>>10)
	}
	return err
}

// retry identifies a request that has a request id.
type retry struct{ key, requestHash []byte }

func retryOf(ctx context.Context, req proto.Message) (*retry, error) {
	identified, ok := req.(interface{ GetRequestId() string })
	if !ok || identified.GetRequestId() == "" {
		return nil, nil
	}
	id := identified.GetRequestId()
	if len(id) > maxRequestIDBytes {
		return nil, fault.Invalid("request_id", "is over %d bytes", maxRequestIDBytes)
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(req)
	if err != nil {
		return nil, fault.Invalid("request", "has text that is not UTF-8")
	}
	// Ids are scoped to their caller, who alone may see the reply again.
	key := opaque.Hash(PrincipalOf(ctx).info().GetId() + "\x00" + string(proto.MessageName(req)) + "\x00" + id)
	hash := sha256.Sum256(encoded)
	return &retry{key: key[:16], requestHash: hash[:]}, nil
}

// once answers a retry with the stored reply, and otherwise makes the change.
func once[Res any, M state.Message[Res]](c *change, r *retry, do func(*change) (M, error)) (M, error) {
	if r == nil {
		return do(c)
	}
	reply, err := state.Get[record.Reply](c, state.Replies, r.key)
	if err != nil {
		return nil, err
	}
	if reply != nil && c.Now.Unix() < reply.Expiry {
		if subtle.ConstantTimeCompare(reply.RequestHash, r.requestHash) != 1 {
			return nil, fault.Invalid("request_id", "was already used for a different request")
		}
		return state.Decode[Res, M](reply.Response)
	}
	res, err := do(c)
	if err != nil || !c.Changed() {
		return res, err
	}
	encoded, err := proto.Marshal(res)
	c.Put(state.Replies, r.key, &record.Reply{RequestHash: r.requestHash, Response: encoded, Expiry: c.Now.Add(replyLife).Unix()})
	return res, err
}
