package hallpass

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/denylist"
	"github.com/hallpass/hallpass/internal/token"
)

// view is what a Verifier knows of its app. One goroutine writes it.
type view struct {
	maxStaleness time.Duration
	// settled is closed once the view is complete, or the server has refused it.
	settled chan struct{}
	settle  func()
	cursor  string
	swept   time.Time
	// offered waits for a current message: a replica that lags would bring back a revoked key.
	offered *rules

	mu    sync.RWMutex
	rules *rules
	// After a reset, incoming fills while revoked still answers; otherwise they are one map.
	revoked, incoming map[denylist.Digest]revocation
	heard             time.Time
	cause             error
}

// revocation holds Unix microseconds.
type revocation struct{ cutoff, expiry int64 }

// rules is immutable. keys and states are in step.
type rules struct {
	*hallpassv1.TokenRules
	keys   []*token.Key
	states []*hallpassv1.PublicKey
}

func newView(maxStaleness time.Duration) *view {
	settled := make(chan struct{})
	return &view{
		maxStaleness: maxStaleness, settled: settled, settle: sync.OnceFunc(func() { close(settled) }),
		offered: &rules{}, incoming: map[denylist.Digest]revocation{},
	}
}

func microsOrNever(t *timestamppb.Timestamp) int64 {
	if t == nil {
		return math.MaxInt64
	}
	return t.AsTime().UnixMicro()
}

func newRules(sent *hallpassv1.TokenRules) *rules {
	end := func(k *hallpassv1.PublicKey) int64 {
		if k.Revoked {
			return 0
		}
		return microsOrNever(k.RetireTime)
	}
	// Live keys go first, in case one was imported again after it had ended.
	slices.SortStableFunc(sent.Keys, func(a, b *hallpassv1.PublicKey) int { return cmp.Compare(end(b), end(a)) })
	r := &rules{TokenRules: sent}
	for _, state := range sent.Keys {
		// A key of a kind that this release does not know is left out, so its tokens are refused.
		imported, err := token.ImportJWK(state.Jwk, state.Algorithm)
		if err != nil {
			continue
		}
		if key, err := token.LoadKey(state.Id, imported.Algorithm, imported.Material); err == nil {
			r.keys, r.states = append(r.keys, key), append(r.states, state)
		}
	}
	return r
}

func (v *view) apply(m *hallpassv1.WatchRevocationsResponse) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if m.GetStartOver() {
		v.incoming, v.cursor = map[denylist.Digest]revocation{}, ""
	}
	if m.Rules != nil {
		v.offered = newRules(m.Rules)
	}
	for _, entry := range m.Revoked {
		var digest denylist.Digest
		copy(digest[:], entry.Digest)
		old := v.incoming[digest]
		v.incoming[digest] = revocation{max(old.cutoff, microsOrNever(entry.CutoffTime)), max(old.expiry, microsOrNever(entry.ExpireTime))}
	}
	if !m.Current {
		return
	}
	now := time.Now()
	v.rules, v.revoked, v.cursor, v.heard, v.cause = v.offered, v.incoming, m.Cursor, now, nil
	if now.Sub(v.swept) > time.Minute {
		maps.DeleteFunc(v.revoked, func(_ denylist.Digest, r revocation) bool { return r.expiry < now.UnixMicro() })
		v.swept = now
	}
	v.settle()
}

// interrupt notes why the stream broke. The view holds until it is too old.
func (v *view) interrupt(cause error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.cause = cause
}

// abandon ends the view at once, because no more changes are to be expected.
func (v *view) abandon(cause error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.cause, v.heard, v.cursor = cause, time.Time{}, ""
	v.settle()
}

// startError says why the view is not complete, or returns nil if it is.
func (v *view) startError() error {
	v.mu.RLock()
	defer v.mu.RUnlock()
	if !v.heard.IsZero() {
		return nil
	}
	if cause, ok := errors.AsType[*connect.Error](v.cause); ok {
		return cause
	}
	return v.staleError()
}

func (v *view) staleError() error {
	cause := cmp.Or(v.cause, errors.New("the server is silent"))
	return connect.NewError(connect.CodeUnavailable, fmt.Errorf("the verifier has no current view of revocations: %w", cause))
}

// elapsed goes by both clocks: the monotonic one stops in a suspended machine,
// and the other can be set back.
func elapsed(from, to time.Time) time.Duration { return max(to.Sub(from), to.Round(0).Sub(from)) }

func (v *view) currentRules(now time.Time) (*rules, error) {
	v.mu.RLock()
	defer v.mu.RUnlock()
	if elapsed(v.heard, now) > v.maxStaleness {
		return nil, v.staleError()
	}
	return v.rules, nil
}

func (v *view) judge(raw string, request *hallpassv1.VerifyTokenRequest) (*hallpassv1.VerifyTokenResponse, error) {
	now := time.Now()
	rules, err := v.currentRules(now)
	if err != nil {
		return nil, err
	}
	if raw == "" {
		return &hallpassv1.VerifyTokenResponse{Decision: decision.Refuse(hallpassv1.Reason_REASON_MISSING_CREDENTIAL, "no token came").Decision("")}, nil
	}
	verified, signer, refusal := token.Verify(rules.keys, raw)
	if signer < 0 {
		return &hallpassv1.VerifyTokenResponse{Decision: refusal.Decision("")}, nil
	}
	if refusal == nil {
		facts := token.Facts{Audience: rules.Audience, RequiredIssuer: rules.RequiredIssuer, ClientIP: request.ClientIp, Referer: request.Referer}
		refusal = cmp.Or(
			rules.inForce(verified, rules.states[signer], now),
			v.notRevoked(verified),
			verified.Allows(facts),
			token.RequireScopes(verified.Claims().Scopes, request.RequiredScopes),
		)
	}
	response := &hallpassv1.VerifyTokenResponse{Decision: refusal.Decision(rules.states[signer].Id)}
	if refusal == nil {
		response.Claims = verified.Claims()
	}
	return response, nil
}

func (r *rules) inForce(t *token.Verified, key *hallpassv1.PublicKey, now time.Time) *decision.Refusal {
	switch {
	case key.Revoked:
		return decision.Refuse(hallpassv1.Reason_REASON_KEY_REVOKED, "the token's key was revoked")
	case now.UnixMicro() >= microsOrNever(key.RetireTime):
		return decision.Refuse(hallpassv1.Reason_REASON_KEY_RETIRED, "the token's key was rotated out")
	case t.Expiry().IsZero() && !r.AllowTokensWithoutExpiry:
		return decision.Refuse(hallpassv1.Reason_REASON_NO_EXPIRY, "the token has no exp, and the app requires one")
	case !t.Expiry().IsZero() && !now.Before(t.Expiry()):
		return decision.Refuse(hallpassv1.Reason_REASON_EXPIRED, "the token expired at %s", t.Expiry().Format(time.RFC3339))
	case now.Before(t.Start()):
		return decision.Refuse(hallpassv1.Reason_REASON_NOT_YET_VALID, "the token is not valid until %s", t.Start().Format(time.RFC3339))
	}
	return nil
}

func (v *view) notRevoked(t *token.Verified) *decision.Refusal {
	v.mu.RLock()
	defer v.mu.RUnlock()
	for _, digest := range t.Digests() {
		if _, ok := v.revoked[digest]; ok {
			return decision.Refuse(hallpassv1.Reason_REASON_REVOKED, "the token was revoked")
		}
	}
	if subject, ok := t.Subject(); ok {
		if entry, ok := v.revoked[subject]; ok && t.Issued() <= entry.cutoff {
			return decision.Refuse(hallpassv1.Reason_REASON_REVOKED, "the token's subject was revoked")
		}
	}
	return nil
}
