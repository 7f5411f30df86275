package authority

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/denylist"
	"github.com/hallpass/hallpass/internal/link"
	"github.com/hallpass/hallpass/internal/token"
)

// Inspect implements InspectService.
func (a *Authority) Inspect(ctx context.Context, req *hallpassv1.InspectRequest) (*hallpassv1.InspectResponse, error) {
	s, err := a.scene(req.App)
	if err != nil {
		return nil, err
	}
	f, err := s.examine(ctx, req)
	if err != nil {
		return nil, err
	}
	r := s.judge(&f.proof, func() *decision.Refusal { return f.unusable })
	if f.refusal != nil && slices.ContainsFunc(f.digests, s.app.Denylist.Has) {
		r = decision.Refuse(hallpassv1.Reason_REASON_REVOKED, "the credential was revoked")
	}
	f.Authentic = f.authentic()
	if f.Decision = r.Decision(""); f.key != nil {
		f.Decision.KeyId = f.key.Info.Id
	}
	return f.InspectResponse, s.doubt(r)
}

func (f *finding) withClaims(claims *hallpassv1.Claims) *finding {
	if claims != nil {
		f.Claims, f.Id, f.Subject, f.ExpireTime, f.Allows = claims, claims.Id, claims.Subject, claims.ExpireTime, token.Describe(claims)
	}
	return f
}

func (s scene) examineJWT(text string) *finding {
	f := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_JWT, denylist.JWT)
	var verified *token.Verified
	if verified, f.proof = s.openJWT(text); verified == nil {
		return f.withClaims(token.Peek(text))
	}
	// With no address or referer to judge, only the audience and the issuer can refuse.
	if r := verified.Allows(s.tokenFacts("", "")); r != nil && r.Reason != hallpassv1.Reason_REASON_MISSING_FACT {
		f.unusable = r
	}
	return f.withClaims(verified.Claims())
}

func (s scene) examineServiceKey(text string) *finding {
	f := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_SERVICE_KEY, 0)
	view := s.a.state.View()
	key := view.CallersByHash.Get(sha256.Sum256([]byte(text)))
	if key != nil && key.ParentId != "" && callerState(key.GetCaller(), s.now) == hallpassv1.CredentialState_CREDENTIAL_STATE_ACTIVE {
		key = view.CallersByID.Get(key.ParentId)
	}
	if key == nil || !mayUse(key.Caller, s.app) {
		f.refusal = decision.Refuse(hallpassv1.Reason_REASON_UNKNOWN_CREDENTIAL, "no caller of this app has that service key")
		return f
	}
	caller := key.GetCaller()
	f.Id, f.Subject, f.ExpireTime, f.expiry = caller.Id, caller.Name, caller.ExpireTime, timeOf(caller.ExpireTime)
	f.Allows = []string{"Hallpass's own API, as " + words(caller.Roles)}
	if caller.RevokeTime != nil {
		f.unusable = decision.Refuse(hallpassv1.Reason_REASON_REVOKED, "the caller was revoked")
	}
	return f
}

func (s scene) examineLink(ctx context.Context, text string) (*finding, error) {
	f := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_LINK, denylist.ID)
	stored, r, err := s.openLink(ctx, text)
	if f.refusal = r; r != nil {
		return f, err
	}
	l := s.showLink(stored)
	f.proof, f.unusable = linkProof(stored), usedUp(l)
	f.Link, f.Id, f.Subject, f.ExpireTime = l, l.Id, l.Issuer, l.ExpireTime
	f.Allows = []string{coverage(download, l.Object)}
	if l.UsesLeft != nil {
		f.Allows = append(f.Allows, fmt.Sprintf("%d of %d uses left", *l.UsesLeft, l.MaxUses))
	}
	if l.HasPassword {
		f.Allows = append(f.Allows, "only with its password")
	}
	return f, nil
}

func (s scene) examineGrant(text string) *finding {
	f := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_TICKET, denylist.Ticket)
	grant, p := s.openGrant(text)
	operations := download
	if link.Derived.Is(text) {
		f = found(hallpassv1.CredentialKind_CREDENTIAL_KIND_DERIVED_LINK, denylist.DerivedLink)
		operations = strings.Join(linkRole(s.app.Settings.Link, grant.GetRole()).GetOperations(), ", ")
		operations = fmt.Sprintf("as %s: %s", decision.Quote(grant.GetRole()), cmp.Or(operations, "nothing"))
	}
	if f.proof = p; grant != nil {
		f.Subject, f.Allows = grant.Subject, []string{coverage(operations, grant.Object)}
		if expiry := timestamp(unixTime(grant.Expiry)); expiry.IsValid() {
			f.ExpireTime = expiry
		}
	}
	return f
}

func coverage(operations, object string) string {
	return fmt.Sprintf("%s of %q and all beneath it", operations, object)
}
