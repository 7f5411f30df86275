package cli

import (
	"cmp"
	"regexp"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) link() *cobra.Command {
	const linkHelp = "LINK is a link's token or URL, or a stored link's id."
	return noun("link", "Create, redeem and revoke share links",
		c.command("create", "Create a stored link to a file or dataset, which is not shown again", rpc(c.linkClient.CreateLink),
			example("hallpass link create datasets/7 --issuer alice --max-uses 3 --ttl 7d"),
			arg("OBJECT", "object"),
			requiredFlag("issuer", "issuer", "the `subject` whose rights it carries"),
			flag("max-uses", "max_uses", "how often it can be used; it needs this, an expiry, or both"),
			expiry("ttl", "expire_time", ""),
			flag("name", "name", "what its landing page calls it"),
			secretFile("password-file", "password", "a `file` with a password to ask for"),
			c.issuesLink()),
		c.command("derive", "Sign a link under its owner's own key, and store nothing", rpc(c.linkClient.DeriveLink),
			example("hallpass link derive datasets/7 --owner alice --role editor"),
			arg("OBJECT", "object"),
			requiredFlag("owner", "owner", "the `subject` whose key signs it"),
			flag("role", "role", "one of the app's link roles (default viewer)"),
			expiry("ttl", "expire_time", " (default until the owner's key is replaced)"),
			c.issuesLink()),
		c.command("list", "List stored links", rpc(c.linkClient.ListLinks),
			flag("issuer", "issuer", "only this `subject`'s"),
			lists("links", "id", "issuer", "object", "state", "uses_left", "PASSWORD=has_password", expires)),
		c.command("show", "Show what is left of a stored link, and spend nothing", rpc(c.linkClient.GetLink),
			help(linkHelp), reads("LINK", linkInto("token", "id"))),
		c.command("redeem", "Check a link or ticket, and spend one use", rpc(c.linkClient.RedeemLink),
			example("hallpass link redeem --object datasets/7/a.csv < l"),
			requiredFlag("object", "object", "the object that is asked for"),
			flag("operation", "operation", "what is to be done (default download)"),
			flag("ticket", "issue_ticket", "also print a download ticket for the object"),
			reads("LINK", linkInto("token", "token")),
			secretFile("password-file", "password", "a `file` with the link's password"),
			checks(), shows(c.printRedemption)),
		c.command("revoke", "Revoke a link or ticket", rpc(c.revocationClient.Revoke),
			help(linkHelp), reads("LINK", linkInto("credential", "id")), c.linkExists, revoked()),
		c.linkOwner())
}

// linkExists keeps a mistyped id from being reported as revoked. The server
// takes any id, since it has no record of JWTs.
func (c *cli) linkExists(cmd *command) {
	prepare(func(req *v1.RevokeRequest) error {
		if req.GetId() == "" {
			return nil
		}
		_, err := c.linkClient.GetLink(cmd.Context(), &v1.GetLinkRequest{App: req.GetApp(), Link: &v1.GetLinkRequest_Id{Id: req.GetId()}})
		return err
	})(cmd)
}

func (c *cli) printRedemption(res *v1.RedeemLinkResponse) error {
	if res.GetLink() != nil {
		c.printDecision(res, "issuer") // The link names it too.
	} else {
		c.printDecision(res)
	}
	return nil
}

func (c *cli) linkOwner() *cobra.Command {
	owner, update := arg("OWNER", "owner"), rpc(c.linkClient.UpdateLinkOwner)
	state := shows(func(res interface {
		proto.Message
		GetLinkOwner() *v1.LinkOwner
	}) error {
		c.printOwner(res.GetLinkOwner())
		return nil
	})
	return noun("owner", "Manage all of one owner's links",
		c.command("show", "Show an owner's derived links, API keys and stored links", rpc(c.linkClient.ListOwnerCredentials),
			owner, lists("credentials"), shows(c.printOwnerCredentials)),
		c.command("disable", "Turn an owner's derived links off", update, owner,
			preset("link_owner.disabled", "true"), updates("link_owner"), state),
		c.command("enable", "Turn an owner's derived links on again", update, owner,
			preset("link_owner.disabled", "false"), updates("link_owner"), state),
		c.command("regenerate", "Replace an owner's key", rpc(c.linkClient.RegenerateLinkOwnerKey), owner,
			confirms("end all the derived links of %q", "owner"), state))
}

func (c *cli) printOwner(owner *v1.LinkOwner) {
	state := "enabled"
	if owner.GetDisabled() {
		state = "disabled"
	}
	printRows(c.stdout, append(detailRows(owner.ProtoReflect(), []string{"disabled"}), []string{"derived-links", state}))
}

func (c *cli) printOwnerCredentials(res *v1.ListOwnerCredentialsResponse) error {
	c.printOwner(res.GetLinkOwner())
	rows := [][]string{{"KIND", "ID", "NAME", "STATE", "EXPIRES"}}
	for _, credential := range res.GetCredentials() {
		row, record := []string{"api-key"}, proto.Message(credential.GetApiKey())
		if credential.GetLink() != nil {
			row, record = []string{"link"}, credential.GetLink()
		}
		for _, path := range []string{"id", "name", "state", "expire_time"} {
			row = append(row, cmp.Or(findField(record.ProtoReflect().Descriptor(), path).text(record), "-"))
		}
		rows = append(rows, row)
	}
	c.printTable(rows, "API keys or stored links")
	return nil
}

type issuedLink interface {
	proto.Message
	GetUrl() string
}

// issuesLink prints the landing page's URL, which holds the token. If the
// server knows no public URL, the page is at the address that was called.
func (c *cli) issuesLink() option {
	return issuesAs(func(res issuedLink) string {
		if url := res.GetUrl(); url != "" && url[0] != '/' {
			return url
		}
		return c.remote.base.JoinPath(res.GetUrl()).String()
	}, "token", "url")
}

var linkToken = regexp.MustCompile(`(?:^|/|[?&]ticket=)(hp[ldt]_[\w.~-]+)/?(?:$|[?&#])`)

// linkInto sets a link's token, bare or from its URL, at tokenPath, and any other text at otherPath.
func linkInto(tokenPath, otherPath string) setter {
	return oneLine(func(request proto.Message, text string) error {
		if m := linkToken.FindStringSubmatch(text); m != nil {
			return into(tokenPath)(request, m[1])
		}
		if !linkID.MatchString(text) {
			return into(tokenPath)(request, text) // The server says what is wrong with it.
		}
		return into(otherPath)(request, text)
	})
}

var linkID = regexp.MustCompile(`^[\w-]+$`)
