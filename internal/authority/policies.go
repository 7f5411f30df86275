package authority

import (
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/denylist"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/keyring"
	"github.com/hallpass/hallpass/internal/policy"
)

// SignPolicy implements PolicyService.
func (a *Authority) SignPolicy(_ context.Context, req *hallpassv1.SignPolicyRequest) (*hallpassv1.SignPolicyResponse, error) {
	return single(a, req, scene.signPolicy)
}

// VerifyPolicy implements PolicyService.
func (a *Authority) VerifyPolicy(_ context.Context, req *hallpassv1.VerifyPolicyRequest) (*hallpassv1.VerifyPolicyResponse, error) {
	return single(a, req, scene.verifyPolicy)
}

// BatchSignPolicies implements PolicyService.
func (a *Authority) BatchSignPolicies(_ context.Context, req *hallpassv1.BatchSignPoliciesRequest) (*hallpassv1.BatchSignPoliciesResponse, error) {
	results, err := batch(a, req.App, req.Requests, scene.signPolicy, func(res *hallpassv1.SignPolicyResponse, e *hallpassv1.ItemError) *hallpassv1.SignPolicyResult {
		return &hallpassv1.SignPolicyResult{Response: res, Error: e}
	})
	return &hallpassv1.BatchSignPoliciesResponse{Results: results}, err
}

// BatchVerifyPolicies implements PolicyService.
func (a *Authority) BatchVerifyPolicies(_ context.Context, req *hallpassv1.BatchVerifyPoliciesRequest) (*hallpassv1.BatchVerifyPoliciesResponse, error) {
	results, err := batch(a, req.App, req.Requests, scene.verifyPolicy, func(res *hallpassv1.VerifyPolicyResponse, e *hallpassv1.ItemError) *hallpassv1.VerifyPolicyResult {
		return &hallpassv1.VerifyPolicyResult{Response: res, Error: e}
	})
	return &hallpassv1.BatchVerifyPoliciesResponse{Results: results}, err
}

func (s scene) signPolicy(req *hallpassv1.SignPolicyRequest) (*hallpassv1.SignPolicyResponse, error) {
	allowed := req.Policy
	if allowed == nil {
		allowed = &hallpassv1.Policy{}
	}
	expiry, err := expiryOf(s.now, req.Ttl, "policy.expire_time", allowed.ExpireTime)
	if err != nil {
		return nil, err
	}
	if expiry.IsZero() {
		return nil, fault.Invalid("policy.expire_time", "is required, unless ttl is set")
	}
	expiry = expiry.Truncate(time.Second)
	key, err := s.signer(hallpassv1.KeyPurpose_KEY_PURPOSE_POLICY)
	if err != nil {
		return nil, err
	}
	signed, err := policy.Sign(key.Secret, allowed, expiry)
	if err != nil {
		return nil, fault.InvalidField(err)
	}
	res := &hallpassv1.SignPolicyResponse{
		Policy: signed.Policy, Signature: signed.Signature, ExpireTime: timestamppb.New(expiry), KeyId: key.Info.Id,
		Warnings: policy.Warnings(allowed, s.app.Settings.NoExternalStorage),
	}
	if req.Url != "" {
		if res.Url, err = policy.Attach(req.Url, req.UrlForm, signed); err != nil {
			return nil, fault.InvalidField(err)
		}
	}
	return res, nil
}

func (s scene) verifyPolicy(req *hallpassv1.VerifyPolicyRequest) (*hallpassv1.VerifyPolicyResponse, error) {
	if err := requireEnum("access.call", req.Access.GetCall()); err != nil {
		return nil, err
	}
	signed := policy.Signed{Policy: req.Policy, Signature: req.Signature}
	var target policy.Target
	var p proof
	if req.Url != "" {
		if signed != (policy.Signed{}) {
			return nil, fault.Invalid("url", "cannot be set together with policy or signature")
		}
		signed, target, p.refusal = policy.FromURL(req.Url)
	}
	var verified *policy.Verified
	switch {
	case p.refusal != nil:
	case signed != (policy.Signed{}):
		verified, p = s.openPolicy(signed)
	case s.selective() && !policy.Required(req.Access):
		return &hallpassv1.VerifyPolicyResponse{Decision: s.count(CheckPolicy, decision.NotRequired("the app asks for no policy for this call"))}, nil
	default:
		p.refusal = decision.Refuse(hallpassv1.Reason_REASON_MISSING_CREDENTIAL, "this call needs a policy and its signature")
	}
	r := s.judge(&p, func() *decision.Refusal {
		access, r := target.Merge(req.Access)
		if r != nil {
			return r
		}
		return verified.Allows(access)
	})
	d, err := s.answer(CheckPolicy, &p, r)
	res := &hallpassv1.VerifyPolicyResponse{Decision: d}
	if r == nil {
		res.Policy = verified.Policy()
	}
	return res, err
}

func (s scene) openPolicy(signed policy.Signed) (*policy.Verified, proof) {
	keys := s.app.Keys.For(hallpassv1.KeyPurpose_KEY_PURPOSE_POLICY)
	v, signer, r := policy.Verify(keys.Secrets, signed)
	return v, macProof(keys.At(signer), v, r)
}

// macVerified is what the three formats that are signed with a shared secret have in common.
type macVerified interface {
	Expiry() time.Time
	Digest() denylist.Digest
}

func macProof(key *keyring.Key, v macVerified, r *decision.Refusal) proof {
	if r != nil {
		return proof{refusal: r, key: key}
	}
	return proof{key: key, expiry: v.Expiry(), digests: []denylist.Digest{v.Digest()}}
}
