package cli

import (
	"cmp"
	"errors"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) policy() *cobra.Command {
	return noun("policy", "Sign, verify and revoke Filestack policies",
		c.command("sign", "Sign a policy", rpc(c.policyClient.SignPolicy),
			help("It prints policy=...&signature=..., or with --url that URL with the policy in it."),
			example("hallpass policy sign --call read --handle abc --ttl 1h"),
			expiry("ttl", "policy.expire_time", " (it needs this or --expires)"),
			flag("call", "policy.calls", "the calls that it allows (default all but exif)"),
			flag("no-calls", "policy.no_calls", "allow no call at all"),
			flag("handle", "policy.handle", "the one file that it covers"),
			flag("container", "policy.container_literal", "the storage container"),
			flag("container-pattern", "policy.container", "an RE2 `pattern`, in place of --container"),
			flag("path", "policy.path_literal", "the file's path, or a folder and /* for all beneath it"),
			flag("path-pattern", "policy.path", "an RE2 `pattern`, in place of --path"),
			flag("source-url", "policy.url_literal", "the external source's `URL`"),
			flag("source-url-pattern", "policy.url", "an RE2 `pattern`, in place of --source-url"),
			exclusive("container", "container-pattern"), exclusive("path", "path-pattern"), exclusive("source-url", "source-url-pattern"),
			flag("min-size", "policy.min_size", "the least size of an upload, in `bytes`"),
			flag("max-size", "policy.max_size", "the greatest size of an upload, in `bytes`"),
			flag("url", "url", "a Filestack `URL` to put the policy into"),
			flag("url-form", "url_form", "where in --url to put it"),
			issuesAs(func(res *v1.SignPolicyResponse) string {
				return cmp.Or(res.GetUrl(), "policy="+res.GetPolicy()+"&signature="+res.GetSignature())
			}, "url", "policy", "signature"),
			batches(rpc(c.policyClient.BatchSignPolicies), "a handle", into("policy.handle"))),
		c.command("verify", "Check that a policy allows an access", rpc(c.policyClient.VerifyPolicy),
			help("POLICY is policy=...&signature=..., or a URL."),
			example("hallpass policy verify --call read --handle abc < p"),
			flag("call", "access.call", "the call that is made (required)"),
			flag("handle", "access.handle", "the file's handle"),
			flag("container", "access.container", "the storage container"),
			flag("path", "access.path", "the file's path"),
			flag("source-url", "access.source_url", "the external source's `URL`"),
			flag("size", "access.size", "the size of the upload, in `bytes`"),
			flag("uploaded-under-policy", "access.uploaded_under_policy", "the file needs a policy even under selective enforcement"),
			verifies("POLICY", oneLine(parsedBy(setPolicy)), rpc(c.policyClient.BatchVerifyPolicies))),
		c.revoke("revoke", "Revoke a policy", "POLICY"))
}

// setPolicy reads what `policy sign` prints: a URL, or the two parameters alone.
func setPolicy(req *v1.VerifyPolicyRequest, text string) error {
	if !strings.HasPrefix(text, "policy=") && !strings.HasPrefix(text, "signature=") {
		return into("url")(req, text)
	}
	// A plus sign here is Base64, not a space.
	query, err := url.ParseQuery(strings.ReplaceAll(text, "+", "%2B"))
	if err != nil || len(query["policy"]) != 1 || len(query["signature"]) != 1 {
		return errors.New("want one policy= and one signature=, joined by &; quote it in a shell")
	}
	return errors.Join(into("policy")(req, query.Get("policy")), into("signature")(req, query.Get("signature")))
}
