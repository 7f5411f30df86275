package authority

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/denylist"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/link"
	"github.com/hallpass/hallpass/internal/opaque"
	"github.com/hallpass/hallpass/internal/token"
)

const maxInspectBytes = 64 << 10

// finding is what can be told of a pasted credential. It has digests if it can be revoked.
type finding struct {
	*hallpassv1.InspectResponse
	proof
	// domain is that of the first digest.
	domain denylist.Domain
	// unusable is a refusal that every request with it would get.
	unusable *decision.Refusal
}

func found(kind hallpassv1.CredentialKind, domain denylist.Domain) *finding {
	return &finding{InspectResponse: &hallpassv1.InspectResponse{Kind: kind}, domain: domain}
}

func (f *finding) authentic() bool { return f.refusal == nil || f.key != nil }

var (
	// carried finds a token of ours, or a JWT, in a link's URL or a query parameter.
	carried    = regexp.MustCompile(`(?:/s/|[?&](?:ticket|token|access_token)=)(hp[kldt]_[\w.-]+|eyJ[\w-]*\.[\w-]+\.[\w-]*)`)
	headerName = regexp.MustCompile(`^(?i)authorization:`)
	xSignature = regexp.MustCompile(`^(?i)x-signature:\s*([0-9a-f]{64})$`)
	// anyCredential finds one anywhere in a text.
	anyCredential = regexp.MustCompile(`hp[skldt]_[\w-]{32}|eyJ[\w-]*\.[\w-]+\.[\w-]{16}|` +
		`(?i)\bsig=[0-9a-f]{16}|\b(?:v[23]?|token|s|signature)[=:]["\s]*[0-9a-f]{64}`)
)

// holdsCredential reports whether text has a credential in it, where only a name for one belongs.
func holdsCredential(text string) bool {
	return strings.ContainsAny(text, "_.=:") && anyCredential.MatchString(text)
}

// examine recognises a credential by its shape, and authenticates it.
//
// A URL can have several shapes at once: a signed image URL's `v` parameter may
// look like a slot. The first reading that authenticates is the one meant.
func (s scene) examine(ctx context.Context, req *hallpassv1.InspectRequest) (*finding, error) {
	if len(req.Credential) > maxInspectBytes {
		return nil, fault.Invalid("credential", "is over %d KiB", maxInspectBytes>>10)
	}
	text := token.TrimScheme(headerName.ReplaceAllString(strings.TrimSpace(req.Credential), ""))
	if text == "" {
		return nil, fault.Invalid("credential", "is required")
	}
	slot, errSlot := s.examineSlot(text, req)
	bearer, errBearer := s.examineToken(ctx, text)
	if err := cmp.Or(errSlot, errBearer); err != nil {
		return nil, err
	}
	unknown := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_UNSPECIFIED, 0)
	unknown.refusal = decision.Refuse(hallpassv1.Reason_REASON_MALFORMED, "this is no credential that Hallpass knows; give a policy as its URL, or as policy=...&signature=...")
	// The slot comes last, since it alone can be revoked without authenticating.
	readings := []*finding{s.examinePolicy(text), s.examineURL(text), bearer, slot, unknown}
	if at := slices.IndexFunc(readings, func(f *finding) bool { return f != nil && f.authentic() }); at >= 0 {
		return readings[at], nil
	}
	return cmp.Or(readings...), nil
}

// examineToken, like the other readings, returns nil for a text of another shape.
func (s scene) examineToken(ctx context.Context, text string) (*finding, error) {
	if match := carried.FindStringSubmatch(text); match != nil {
		text = match[1]
	}
	switch {
	case opaque.ServiceKey.Is(text):
		return s.examineServiceKey(text), nil
	case opaque.Link.Is(text):
		return s.examineLink(ctx, text)
	case link.Derived.Is(text) || link.Ticket.Is(text):
		return s.examineGrant(text), nil
	case opaque.APIKey.Is(text):
		f, b := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_API_KEY, denylist.ID), s.openAPIKey(text)
		f.proof = b.proof
		return f.withClaims(b.claims), nil
	case token.Peek(text) != nil || strings.HasPrefix(text, "eyJ") && strings.Count(text, ".") == 2:
		return s.examineJWT(text), nil
	}
	return nil, nil
}
