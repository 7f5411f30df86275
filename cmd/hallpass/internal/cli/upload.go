package cli

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) upload() *cobra.Command {
	return noun("upload", "Sign, verify and revoke upload slots",
		c.command("sign", "Sign a slot for the file at PATH, below the base URL", rpc(c.uploadClient.SignUpload),
			help("It prints the URL to send the file to, and below it the header, if one carries the credential."),
			example("hallpass upload sign photos/cat.jpg --size 2048 --content-type image/jpeg --base-url https://example.org/upload"),
			flag("protocol", "protocol", "how it is signed (default v2)"),
			slotFacts(),
			flag("method", "method", "for v3 and jwt: the HTTP method (default PUT)"),
			expiry("ttl", "expire_time", ", for v3 and jwt"),
			flag("subject", "subject", "for jwt: whom it is for"),
			issuesAs(slotText, "put_url", "headers"),
			signs("PATH", "path", rpc(c.uploadClient.BatchSignUploads))),
		c.command("verify", "Check a request to a slot, which spends it if slots are single-use", rpc(c.uploadClient.VerifyUpload),
			help("SLOT is the request's URL, with its Authorization or X-Signature header after a line break or tab."),
			example("hallpass upload verify --size 2048 --content-type image/jpeg --base-url https://example.org/upload < s"),
			flag("method", "method", "the HTTP method (default PUT, or POST with X-Signature)"),
			slotFacts(), clientIP(), referer(),
			verifies("SLOT", parsedBy(setSlot), rpc(c.uploadClient.BatchVerifyUploads))),
		c.revoke("revoke", "Revoke a slot", "SLOT"))
}

func slotFacts() option {
	return all(
		flag("size", "size", "the file's size in `bytes`, for v1, v2 and token slots"),
		flag("content-type", "content_type", "the file's content `type`, for v2 and token slots"),
		flag("base-url", "base_url", "the `URL` under which files are uploaded (default the app's)"))
}

func slotText(res *v1.SignUploadResponse) string {
	lines := []string{res.GetPutUrl()}
	for _, name := range slices.Sorted(maps.Keys(res.GetHeaders())) {
		if strings.EqualFold(name, "Authorization") || strings.EqualFold(name, "X-Signature") {
			lines = append(lines, name+": "+res.GetHeaders()[name])
		}
	}
	return strings.Join(lines, "\n")
}

// setSlot reads what [slotText] writes.
func setSlot(req *v1.VerifyUploadRequest, text string) error {
	lines := strings.FieldsFunc(text, func(r rune) bool { return r == '\r' || r == '\n' || r == '\t' })
	if len(lines) > 2 {
		return errSlot
	}
	req.Url = lines[0]
	method := "PUT"
	if len(lines) == 2 {
		switch name, value, _ := strings.Cut(lines[1], ":"); strings.ToLower(name) {
		case "authorization":
			req.Authorization = strings.TrimSpace(value)
		case "x-signature":
			req.XSignature, method = strings.TrimSpace(value), "POST"
		default:
			return errSlot
		}
	}
	if req.GetMethod() == "" {
		req.Method = method
	}
	return nil
}

var errSlot = errors.New("want one credential: after a URL only an Authorization or X-Signature header may follow")
