package authority

import (
	"cmp"
	"context"
	"fmt"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/scope"
)

const (
	maxAPIBytes      = 512
	maxNodePathBytes = 8 << 10
)

// Authorize implements ScopeService.
func (a *Authority) Authorize(_ context.Context, req *hallpassv1.AuthorizeRequest) (*hallpassv1.AuthorizeResponse, error) {
	s, err := a.scene(req.App)
	if err = cmp.Or(err, checkCall("", req.Api, req.Node)); err != nil {
		return nil, err
	}
	v, err := s.newVisitor(req)
	if err != nil {
		return nil, err
	}
	outcome := v.decide(req.Api, req.Node, req.Object)
	res := &hallpassv1.AuthorizeResponse{Decision: v.answer(outcome), Rule: outcome.Rule, Misses: outcome.Misses}
	if outcome.Refusal == nil {
		res.Claims = v.claims
	}
	return res, nil
}

// BatchAuthorize implements ScopeService.
func (a *Authority) BatchAuthorize(_ context.Context, req *hallpassv1.BatchAuthorizeRequest) (*hallpassv1.BatchAuthorizeResponse, error) {
	s, err := a.scene(req.App)
	if err != nil {
		return nil, err
	}
	if len(req.Calls) > MaxBatch {
		return nil, fault.Invalid("calls", "has %d items, and the limit is %d", len(req.Calls), MaxBatch)
	}
	for i, call := range req.Calls {
		if api := cmp.Or(call.Api, req.Api); checkCall("", api, call.Node) != nil {
			return nil, checkCall(fmt.Sprintf("calls[%d].", i), api, call.Node)
		}
	}
	v, err := s.newVisitor(req)
	if err != nil {
		return nil, err
	}
	res := &hallpassv1.BatchAuthorizeResponse{Results: make([]*hallpassv1.ApiCallResult, len(req.Calls))}
	for i, call := range req.Calls {
		outcome := v.decide(cmp.Or(call.Api, req.Api), call.Node, call.Object)
		res.Results[i] = &hallpassv1.ApiCallResult{Decision: v.answer(outcome), Rule: outcome.Rule}
		if outcome.Refusal == nil {
			res.Claims = v.claims
		}
	}
	return res, nil
}

func checkCall(prefix, api string, node *hallpassv1.Node) error {
	if len(node.GetPath()) > maxNodePathBytes {
		return fault.Invalid(prefix+"node.path", "is over %d bytes", maxNodePathBytes)
	}
	return requireText(prefix+"api", api, maxAPIBytes)
}

// visitor is a request whose token has been judged and whose scopes are known.
type visitor struct {
	scene
	bearer
	// refused is set if the token was bad, which refuses every call.
	refused *decision.Refusal
	holder  *scope.Holder
}

type visit interface {
	GetToken() string
	GetOrigin() string
	GetReferer() string
	GetHost() string
	GetClientIp() string
	GetUser() *hallpassv1.User
}

func (s scene) newVisitor(req visit) (*visitor, error) {
	if err := s.app.ScopesErr; err != nil {
		return nil, fault.Precondition("a stored scope file can no longer be read, so replace or delete it: %v", err)
	}
	v := &visitor{scene: s}
	if req.GetToken() != "" {
		v.bearer = s.openBearer(req.GetToken())
		v.refused = s.judge(&v.proof, func() *decision.Refusal { return s.bearerAllows(&v.bearer, req.GetClientIp(), req.GetReferer()) })
		if v.refused != nil {
			return v, s.doubt(v.refused)
		}
	}
	v.holder = s.app.Scopes.Hold(scope.Request{
		Scopes: v.claims.GetScopes(), Origin: req.GetOrigin(), Referer: req.GetReferer(), Host: req.GetHost(), User: req.GetUser(),
	})
	return v, nil
}

func (v *visitor) decide(api string, node *hallpassv1.Node, object string) scope.Outcome {
	if r := cmp.Or(v.refused, v.covers(cmp.Or(object, node.GetPath()))); r != nil {
		return scope.Outcome{Refusal: r}
	}
	settings := v.app.Settings
	if !settings.MigrationReporting {
		if settings.LegacyMode {
			return v.holder.DecideLegacy(api, node)
		}
		return v.holder.Decide(api, node)
	}
	byScopes, byLegacy := v.holder.Decide(api, node), v.holder.DecideLegacy(api, node)
	if (byScopes.Refusal == nil) != (byLegacy.Refusal == nil) {
		v.disagree(api, node, byLegacy.Refusal == nil, cmp.Or(byScopes.Refusal, byLegacy.Refusal).Detail)
	}
	if settings.LegacyMode {
		return byLegacy
	}
	return byScopes
}

func (v *visitor) answer(outcome scope.Outcome) *hallpassv1.Decision {
	return v.count(CheckScope, v.scene.decide(&v.proof, outcome.Refusal))
}
