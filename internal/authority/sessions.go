package authority

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/opaque"
	"github.com/hallpass/hallpass/internal/record"
	"github.com/hallpass/hallpass/internal/state"
)

const (
	handoffLife = 2 * time.Minute
	sessionLife = 8 * time.Hour
	// maxSessions bounds one caller's sessions. A new one ends the oldest.
	maxSessions = 32
)

// CreateSession implements CallerService.
func (a *Authority) CreateSession(ctx context.Context, req *hallpassv1.CreateSessionRequest) (*hallpassv1.CreateSessionResponse, error) {
	p := PrincipalOf(ctx)
	if p.key.ParentId != "" && (!p.key.Handoff || req.Handoff) {
		return nil, fault.Denied("a session cannot prolong itself: use the service key")
	}
	res, err := write(ctx, a, req, func(c *change) (*hallpassv1.CreateSessionResponse, error) {
		if p.key.Handoff {
			c.Delete(state.Callers, []byte(p.key.GetCaller().Id))
		}
		c.endOldSessions()
		life := sessionLife
		if req.Handoff {
			life = handoffLife
		}
		key := opaque.ServiceKey.New(nil)
		info := &hallpassv1.Caller{Id: opaque.NewID(), CreateTime: timestamppb.New(c.Now), ExpireTime: timestamppb.New(c.Now.Add(life))}
		c.audit("session.create", info.Id, "lasts "+spell(life))
		c.saveCaller(&record.Caller{Caller: info, Hash: opaque.Hash(key), ParentId: c.by.info().Id, Handoff: req.Handoff})
		return &hallpassv1.CreateSessionResponse{Token: key, ExpireTime: info.ExpireTime}, nil
	})
	a.awaitReplicas(ctx)
	return res, err
}

func (c *change) endOldSessions() {
	var own []*hallpassv1.Caller
	for caller := range c.View.CallersByID.All() {
		if caller.ParentId == c.by.info().Id {
			own = append(own, caller.GetCaller())
		}
	}
	slices.SortFunc(own, func(a, b *hallpassv1.Caller) int { return a.CreateTime.AsTime().Compare(b.CreateTime.AsTime()) })
	for _, session := range own[:max(0, len(own)-maxSessions+1)] {
		c.Delete(state.Callers, []byte(session.Id))
	}
}

// EndSession implements CallerService.
func (a *Authority) EndSession(ctx context.Context, req *hallpassv1.EndSessionRequest) (*hallpassv1.EndSessionResponse, error) {
	session := PrincipalOf(ctx).key
	if session.ParentId == "" {
		return nil, fault.Precondition("this is a service key, not a session: RevokeCaller ends it")
	}
	return write(ctx, a, req, func(c *change) (*hallpassv1.EndSessionResponse, error) {
		c.audit("session.end", session.GetCaller().Id, "")
		c.Delete(state.Callers, []byte(session.GetCaller().Id))
		return &hallpassv1.EndSessionResponse{}, nil
	})
}
