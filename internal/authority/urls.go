package authority

import (
	"cmp"
	"context"
	"slices"
	"time"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/signedurl"
)

const defaultRounding = 5 * time.Minute

// SignUrl implements UrlService.
func (a *Authority) SignUrl(_ context.Context, req *hallpassv1.SignUrlRequest) (*hallpassv1.SignUrlResponse, error) {
	return single(a, req, scene.signURL)
}

// VerifyUrl implements UrlService.
func (a *Authority) VerifyUrl(_ context.Context, req *hallpassv1.VerifyUrlRequest) (*hallpassv1.VerifyUrlResponse, error) {
	return single(a, req, scene.verifyURL)
}

// BatchSignUrls implements UrlService.
func (a *Authority) BatchSignUrls(_ context.Context, req *hallpassv1.BatchSignUrlsRequest) (*hallpassv1.BatchSignUrlsResponse, error) {
	results, err := batch(a, req.App, req.Requests, scene.signURL, func(res *hallpassv1.SignUrlResponse, e *hallpassv1.ItemError) *hallpassv1.SignUrlResult {
		return &hallpassv1.SignUrlResult{Response: res, Error: e}
	})
	return &hallpassv1.BatchSignUrlsResponse{Results: results}, err
}

// BatchVerifyUrls implements UrlService.
func (a *Authority) BatchVerifyUrls(_ context.Context, req *hallpassv1.BatchVerifyUrlsRequest) (*hallpassv1.BatchVerifyUrlsResponse, error) {
	results, err := batch(a, req.App, req.Requests, scene.verifyURL, func(res *hallpassv1.VerifyUrlResponse, e *hallpassv1.ItemError) *hallpassv1.VerifyUrlResult {
		return &hallpassv1.VerifyUrlResult{Response: res, Error: e}
	})
	return &hallpassv1.BatchVerifyUrlsResponse{Results: results}, err
}

func (s scene) signURL(req *hallpassv1.SignUrlRequest) (*hallpassv1.SignUrlResponse, error) {
	until, errExpiry := expiryOf(s.now, req.Ttl, "expire_time", req.ExpireTime)
	rounding, errRounding := span("rounding", req.Rounding, defaultRounding, 0, 366*day)
	if err := cmp.Or(errExpiry, errRounding); err != nil {
		return nil, err
	}
	key, err := s.signer(hallpassv1.KeyPurpose_KEY_PURPOSE_URL)
	if err != nil {
		return nil, err
	}
	signed, until, err := signedurl.Sign(key.Secret, req.Url, signedurl.Limits{Until: until, Rounding: rounding, IPs: req.Ips})
	if err != nil {
		return nil, fault.InvalidField(err)
	}
	return &hallpassv1.SignUrlResponse{Url: signed, ExpireTime: timestamp(until), KeyId: key.Info.Id}, nil
}

func (s scene) verifyURL(req *hallpassv1.VerifyUrlRequest) (*hallpassv1.VerifyUrlResponse, error) {
	if req.Url == "" {
		return nil, fault.Invalid("url", "is required")
	}
	var verified *signedurl.Verified
	var p proof
	u, r := signedurl.Parse(req.Url)
	switch {
	case r != nil:
		p.refusal = r
	case u.Signed():
		verified, p = s.openURL(u)
	default:
		if p.refusal = cmp.Or(s.deletedImage(u), s.needsSignature(u)); p.refusal == nil {
			return &hallpassv1.VerifyUrlResponse{Decision: s.count(CheckURL, decision.NotRequired("neither the image nor the stack is protected"))}, nil
		}
	}
	r = s.judge(&p, func() *decision.Refusal { return cmp.Or(verified.Allows(req.ClientIp), s.deletedImage(u)) })
	d, err := s.answer(CheckURL, &p, r)
	res := &hallpassv1.VerifyUrlResponse{Decision: d}
	if r == nil {
		res.ExpireTime = timestamp(p.expiry)
	}
	return res, err
}

func (s scene) openURL(u *signedurl.URL) (*signedurl.Verified, proof) {
	keys := s.app.Keys.For(hallpassv1.KeyPurpose_KEY_PURPOSE_URL)
	v, signer, r := u.Verify(keys.Secrets)
	return v, macProof(keys.At(signer), v, r)
}

// needsSignature refuses an unsigned URL, unless nothing in it is protected.
func (s scene) needsSignature(u *signedurl.URL) *decision.Refusal {
	missing := func(why string) *decision.Refusal {
		return decision.Refuse(hallpassv1.Reason_REASON_MISSING_CREDENTIAL, "the URL has no sig, and %s", why)
	}
	if !s.selective() {
		return missing("the app asks for one on every URL")
	}
	render, ok := u.Render()
	switch {
	case !ok:
		return missing("is not a render path")
	case render.Stack == dynamicStack && s.app.Settings.ProtectDynamicStack:
		return missing("the dynamic stack is protected")
	case s.app.Stacks.Get(render.Stack).GetProtected():
		return missing("its stack is protected")
	}
	for _, hash := range render.Hashes {
		if slices.ContainsFunc(s.app.Images(hash), (*hallpassv1.Image).GetProtected) {
			return missing("its image is protected")
		}
	}
	return nil
}

func (s scene) deletedImage(u *signedurl.URL) *decision.Refusal {
	if !s.app.HasImages() {
		return nil
	}
	render, _ := u.Render()
	for _, hash := range render.Hashes {
		if r := s.deleted(hash); r != nil {
			return r
		}
	}
	return nil
}

// deleted refuses a hash, whole or short, that names a deleted image and no other.
func (s scene) deleted(hash string) *decision.Refusal {
	images := s.app.Images(hash)
	if len(images) == 0 || slices.ContainsFunc(images, func(i *hallpassv1.Image) bool { return !i.Deleted }) {
		return nil
	}
	return decision.Refuse(hallpassv1.Reason_REASON_IMAGE_DELETED, "the image was deleted")
}
