package cli

import "github.com/spf13/cobra"

func (c *cli) token() *cobra.Command {
	return noun("token", "Issue, verify and revoke JWTs",
		c.command("issue", "Sign a JWT", rpc(c.tokenClient.IssueToken),
			example("hallpass token issue --subject alice --scope read,write --ttl 7d"),
			flag("subject", "subject", "whom it is for"),
			flag("scope", "scopes", "its scopes"),
			expiry("ttl", "expire_time", " (default the app's)"),
			flag("not-before", "start_time", "when it becomes valid (default now)"),
			flag("referer", "referers", "an origin, with an optional path `prefix`, that may use it; repeat for more"),
			ipLimit(),
			flag("claims", "extra", "claims of your own, as an object"),
			issues("token"),
			batches(rpc(c.tokenClient.BatchIssueTokens), "a subject", into("subject"))),
		c.command("verify", "Check a JWT or an API key", rpc(c.tokenClient.VerifyToken),
			example("hallpass token verify --scope read < t"),
			flag("scope", "required_scopes", "scopes that it must carry, all of them"),
			flag("object", "object", "the object asked for, for an API key that is tied to some"),
			clientIP(), referer(),
			verifies("TOKEN", oneLine(into("token")), rpc(c.tokenClient.BatchVerifyTokens))),
		c.revoke("revoke", "Revoke a JWT or an API key, or all of a subject's", "TOKEN", "id", "subject"))
}

func ipLimit() option { return flag("ip", "ips", "client addresses or CIDR ranges that may use it") }

func clientIP() option { return flag("client-ip", "client_ip", "the client's `address`") }

func referer() option { return flag("referer", "referer", "the request's Referer `URL`") }
