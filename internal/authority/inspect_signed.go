package authority

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/denylist"
	"github.com/hallpass/hallpass/internal/policy"
	"github.com/hallpass/hallpass/internal/signedurl"
	"github.com/hallpass/hallpass/internal/upload"
	"github.com/hallpass/hallpass/store"
)

func (s scene) examinePolicy(text string) *finding {
	f := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_POLICY, denylist.Policy)
	signed, _, r := policy.FromURL(text)
	switch {
	case r != nil && (strings.Contains(text, "policy=") || strings.Contains(text, "security=")):
		f.refusal = r
		return f
	case r != nil || signed == (policy.Signed{}):
		return nil
	}
	_, f.proof = s.openPolicy(signed)
	if f.Policy = policy.Peek(signed); f.Policy != nil {
		f.ExpireTime, f.Allows = f.Policy.ExpireTime, policy.Describe(f.Policy)
	}
	return f
}

func (s scene) examineURL(text string) *finding {
	f := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_URL, denylist.URL)
	u, r := signedurl.Parse(text)
	switch {
	case r != nil && strings.Contains(text, "sig="):
		f.refusal = r
		return f
	case r != nil || !u.Signed():
		return nil
	}
	_, f.proof = s.openURL(u)
	lines, expiry := u.Describe()
	f.Allows, f.ExpireTime, f.unusable = lines, timestamp(expiry), s.deletedImage(u)
	return f
}

func (s scene) examineSlot(text string, req *hallpassv1.InspectRequest) (*finding, error) {
	f := found(hallpassv1.CredentialKind_CREDENTIAL_KIND_UPLOAD, denylist.Upload)
	if match := xSignature.FindStringSubmatch(text); match != nil {
		signature, err := hex.DecodeString(match[1])
		f.digests, f.Allows = []denylist.Digest{denylist.Sum(denylist.Upload, signature)}, []string{"POST to one path, for ever"}
		f.refusal = decision.Refuse(hallpassv1.Reason_REASON_MISSING_FACT, "an X-Signature can be checked only against its path")
		return f, err
	}
	slot, ok := upload.Peek(text)
	if !ok {
		return nil, nil
	}
	f.ExpireTime = timestamp(slot.Expiry)
	methods := []string{http.MethodPut}
	if slot.Protocol == hallpassv1.UploadProtocol_UPLOAD_PROTOCOL_V3 {
		// The method is signed, but not in the URL.
		methods = append(methods, http.MethodGet, http.MethodHead, http.MethodPost, http.MethodDelete, http.MethodPatch)
	}
	// With every protocol on, so that a slot can be revoked while its own is off.
	settings := &hallpassv1.UploadSettings{BaseUrl: s.app.Settings.Upload.BaseUrl}
	method := methods[0]
	for i, m := range methods {
		request, r := upload.Parse(&hallpassv1.VerifyUploadRequest{Method: m, Url: text, BaseUrl: req.BaseUrl, Size: req.Size, ContentType: req.ContentType}, settings)
		p := proof{refusal: r}
		if r == nil {
			_, p = s.openSlot(request)
		}
		if i == 0 || p.refusal == nil {
			f.proof, method = p, m
		}
	}
	f.Allows = []string{fmt.Sprintf("%s %q, by the %s protocol", method, slot.Path, word(slot.Protocol))}
	switch {
	case f.refusal != nil && len(methods) == 1:
		// Its size is not in the URL, so it is revoked on its signature alone, and for good.
		f.digests = []denylist.Digest{slot.Digest}
		return f, nil
	case f.refusal != nil:
		return f, nil
	case !upload.Enabled(s.app.Settings.Upload, slot.Protocol):
		f.disabled = "the app has this protocol turned off"
	case !s.app.Settings.Upload.SingleUse:
		return f, nil
	}
	return f, s.a.state.Read(func(r store.Reader) (err error) {
		f.unusable, err = slotUsed(r, s.slotKey(&f.proof, ""))
		return err
	})
}
