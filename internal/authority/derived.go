package authority

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/denylist"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/link"
	"github.com/hallpass/hallpass/internal/opaque"
	"github.com/hallpass/hallpass/internal/record"
	"github.com/hallpass/hallpass/internal/secret"
	"github.com/hallpass/hallpass/internal/state"
)

const defaultLinkRole = "viewer"

// DeriveLink implements LinkService.
func (a *Authority) DeriveLink(ctx context.Context, req *hallpassv1.DeriveLinkRequest) (*hallpassv1.DeriveLinkResponse, error) {
	s, errApp := a.scene(req.App)
	object, errObject := cleanObject(req.Object)
	expiry, errExpiry := expiryOf(s.now, req.Ttl, "expire_time", req.ExpireTime)
	if err := cmp.Or(errApp, errObject, errExpiry, requireText("owner", req.Owner, maxSubjectBytes)); err != nil {
		return nil, err
	}
	role := cmp.Or(req.Role, defaultLinkRole)
	if linkRole(s.app.Settings.Link, role) == nil {
		return nil, fault.Invalid("role", "%s is not one of the app's link roles", decision.Quote(role))
	}
	var owner *record.LinkOwner
	if known := s.app.LinkOwners.Get(state.SubjectPart(req.Owner)); known != nil {
		owner = known.LinkOwner
	}
	if !s.keyServes(owner) {
		var err error
		owner, err = a.editOwner(ctx, req, req.Owner, func(c *change, owner *record.LinkOwner) error {
			if !a.sceneOf(c).keyServes(owner) {
				c.newOwnerKey("link_owner.create", owner)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		a.awaitReplicas(ctx)
	}
	if owner.LinkOwner.Disabled {
		return nil, fault.Precondition("the owner's derived links are turned off")
	}
	grant := &record.Grant{AppId: s.app.ID[:], Subject: req.Owner, Object: object, Role: role}
	if !expiry.IsZero() {
		grant.Expiry = expiry.Unix()
	}
	text, err := link.Derived.Sign(secret.New(owner.Secret), grant)
	if signed, _ := link.Derived.Parse(text); signed != nil && s.app.Denylist.Has(signed.Digest(denylist.DerivedLink)) {
		return nil, fault.Precondition("this very link was revoked: give it another expiry")
	}
	return &hallpassv1.DeriveLinkResponse{Token: text, Url: a.linkURL(text), ExpireTime: timestamp(unixTime(grant.Expiry))}, err
}

// keyServes reports whether an owner has a key that no revocation of the subject covers.
func (s scene) keyServes(owner *record.LinkOwner) bool {
	return len(owner.GetSecret()) > 0 && !s.subjectRevoked(denylist.Sum(denylist.Subject, owner.LinkOwner.Owner), owner.Stamp)
}

func (c *change) newOwnerKey(action string, owner *record.LinkOwner) {
	owner.Secret, owner.Stamp = opaque.Random(32), c.audit(action, owner.LinkOwner.Owner, "")
	owner.LinkOwner.KeyCreateTime = timestamppb.New(c.Now)
}

// editOwner changes an owner's record, which it creates if need be, and returns it.
func (a *Authority) editOwner(ctx context.Context, req proto.Message, name string, edit func(*change, *record.LinkOwner) error) (*record.LinkOwner, error) {
	if err := requireText("owner", name, maxSubjectBytes); err != nil {
		return nil, err
	}
	return write(ctx, a, req, func(c *change) (*record.LinkOwner, error) {
		key := c.app.ID.Key(state.SubjectPart(name))
		owner, err := state.Get[record.LinkOwner](c, state.LinkOwners, key)
		if err != nil {
			return nil, err
		}
		owner = cmp.Or(owner, &record.LinkOwner{LinkOwner: &hallpassv1.LinkOwner{Owner: name}})
		if err = edit(c, owner); c.Changed() {
			c.Put(state.LinkOwners, key, owner)
		}
		return owner, err
	})
}

// UpdateLinkOwner implements LinkService.
func (a *Authority) UpdateLinkOwner(ctx context.Context, req *hallpassv1.UpdateLinkOwnerRequest) (*hallpassv1.UpdateLinkOwnerResponse, error) {
	owner, err := a.editOwner(ctx, req, req.Owner, func(c *change, owner *record.LinkOwner) error {
		if err := applyMask(owner.LinkOwner, req.LinkOwner, req.UpdateMask, "disabled"); err != nil {
			return err
		}
		c.audit("link_owner.update", req.Owner, describeMask(owner.LinkOwner, req.UpdateMask))
		return nil
	})
	return &hallpassv1.UpdateLinkOwnerResponse{LinkOwner: owner.GetLinkOwner()}, err
}

// RegenerateLinkOwnerKey implements LinkService.
func (a *Authority) RegenerateLinkOwnerKey(ctx context.Context, req *hallpassv1.RegenerateLinkOwnerKeyRequest) (*hallpassv1.RegenerateLinkOwnerKeyResponse, error) {
	owner, err := a.editOwner(ctx, req, req.Owner, func(c *change, owner *record.LinkOwner) error {
		c.newOwnerKey("link_owner.regenerate", owner)
		return nil
	})
	a.awaitReplicas(ctx)
	return &hallpassv1.RegenerateLinkOwnerKeyResponse{LinkOwner: owner.GetLinkOwner()}, err
}

// openGrant authenticates a derived link or a ticket. The grant is what the
// token claims, and nil if it cannot be read.
func (s scene) openGrant(text string) (*record.Grant, proof) {
	form := link.Derived
	if link.Ticket.Is(text) {
		form = link.Ticket
	}
	signed, r := form.Parse(text)
	if r != nil {
		return nil, proof{refusal: r}
	}
	grant := signed.Grant
	owner := s.app.LinkOwners.Get(state.SubjectPart(grant.Subject))
	forged := proof{refusal: decision.Refuse(hallpassv1.Reason_REASON_BAD_SIGNATURE, "the signature does not hold: the token was altered, is for another app, or its key was replaced")}
	p := proof{expiry: unixTime(grant.Expiry), subject: denylist.Sum(denylist.Subject, grant.Subject)}
	switch {
	case !bytes.Equal(grant.AppId, s.app.ID[:]):
		return grant, forged
	case form == link.Derived:
		// An owner who only turned their links off has no key, and an empty one signs for anybody.
		if owner == nil || len(owner.Secret) == 0 || signed.Signer(owner.Key) < 0 {
			return grant, forged
		}
		p.digests, p.issued = []denylist.Digest{signed.Digest(denylist.DerivedLink)}, owner.Stamp
	default:
		keys := s.app.Keys.For(hallpassv1.KeyPurpose_KEY_PURPOSE_LINK)
		if p.key = keys.At(signed.Signer(keys.Secrets...)); p.key == nil || len(grant.Source) != len(denylist.Digest{}) {
			return grant, forged
		}
		p.digests, p.issued = []denylist.Digest{signed.Digest(denylist.Ticket), denylist.Digest(grant.Source)}, grant.Stamp
		if !grant.Derived {
			return grant, p
		}
		if owner == nil || owner.Stamp != grant.Stamp {
			p.refusal = decision.Refuse(hallpassv1.Reason_REASON_REVOKED, "the key of the link's owner was replaced")
			return grant, p
		}
	}
	if owner.GetLinkOwner().Disabled {
		p.disabled = "the owner's derived links are turned off"
	}
	return grant, p
}

func (s scene) roleAllows(role, operation string) *decision.Refusal {
	if slices.Contains(linkRole(s.app.Settings.Link, role).GetOperations(), operation) {
		return nil
	}
	return decision.Refuse(hallpassv1.Reason_REASON_CALL_NOT_ALLOWED, "the role %s does not allow %s", decision.Quote(role), decision.Quote(operation))
}

func (s scene) redeemGrant(req *hallpassv1.RedeemLinkRequest) (*hallpassv1.RedeemLinkResponse, error) {
	derived := link.Derived.Is(req.Token)
	if req.IssueTicket && !derived {
		return nil, fault.Invalid("issue_ticket", "a ticket cannot be exchanged for another")
	}
	grant, p := s.openGrant(req.Token)
	r := s.judge(&p, func() *decision.Refusal {
		r := onlyDownloads(req.Operation)
		if derived {
			r = s.roleAllows(grant.Role, cmp.Or(req.Operation, download))
		}
		if r == nil && req.IssueTicket {
			r = s.roleAllows(grant.Role, download)
		}
		return cmp.Or(r, link.Covers(req.Object, grant.Object))
	})
	res := &hallpassv1.RedeemLinkResponse{Decision: s.decide(&p, r)}
	if r != nil {
		return res, s.doubt(r)
	}
	res.Issuer, res.Role = grant.Subject, grant.Role
	return res, s.addTicket(res, req, &p, true)
}
