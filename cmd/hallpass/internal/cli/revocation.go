package cli

import (
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) revocation() *cobra.Command {
	return noun("revocation", "Revoke any credential, and list what is revoked",
		c.revoke("add", "Revoke a credential, an id or a subject", "CREDENTIAL", "id", "subject"),
		c.command("list", "List revocations, newest first", rpc(c.revocationClient.ListRevocations),
			flag("kind", "kind", "only this kind"),
			flag("target", "target", "only this id, subject or fingerprint"),
			lists("revocations", created, "kind", "target", "CREDENTIAL=credential_kind", expires, "note")))
}

// revoke declares a command that revokes the credential called what, or else
// whatever one of the flags "id" and "subject" names.
func (c *cli) revoke(name, short, what string, flags ...string) *cobra.Command {
	usage := map[string]string{
		"id":      "revoke the JWT, API key or link with this `id`",
		"subject": "revoke the JWTs, API keys and links that this `subject` has so far",
	}
	options := []option{exclusive(flags...)}
	for _, name := range flags {
		options = append(options, flag(name, name, usage[name]))
	}
	return c.command(name, short, rpc(c.revocationClient.Revoke), all(options...),
		reads(what, anyCredential, flags...), revoked())
}

func revoked() option {
	return func(cmd *command) {
		flag("note", "note", "why, for the listing and the audit trail")(cmd)
		shows(func(res *v1.RevokeResponse) error {
			fmt.Fprintln(cmd.cli.stdout, "revoked")
			printDetails(cmd.cli.stdout, res)
			return nil
		})(cmd)
	}
}

// anyCredential sets one credential of any kind. Only a slot can take two lines.
func anyCredential(request proto.Message, text string) error {
	slot := &v1.VerifyUploadRequest{}
	if err := setSlot(slot, text); err != nil {
		return err
	}
	if slot.GetAuthorization() != "" {
		text = slot.GetAuthorization()
	} else if slot.GetXSignature() != "" {
		text = "X-Signature: " + slot.GetXSignature()
	}
	return into("credential")(request, text)
}

func (c *cli) inspect() *cobra.Command {
	return c.command("inspect", "Say what a credential is, what it allows and whether it still holds", rpc(c.inspectClient.Inspect),
		help("CREDENTIAL is any credential, or a URL or header that carries one. Nothing is spent."),
		example("hallpass inspect < t"),
		slotFacts(),
		reads("CREDENTIAL", anyCredential),
		checks("policy", "claims", "link"),
		then(func(res *v1.InspectResponse) {
			if !res.GetAuthentic() && res.GetKind() != v1.CredentialKind_CREDENTIAL_KIND_UNSPECIFIED {
				fmt.Fprintln(c.stdout, "It is not shown to be this app's, so the above is only what it claims.")
			}
		}))
}
