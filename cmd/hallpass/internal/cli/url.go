package cli

import "github.com/spf13/cobra"

func (c *cli) url() *cobra.Command {
	return noun("url", "Sign, verify and revoke rokka URLs",
		c.command("sign", "Sign a URL", rpc(c.urlClient.SignUrl),
			example("hallpass url sign https://example.org/thumb/c1b110.jpg --ttl 1h",
				"hallpass url sign --batch --ttl 7d < urls > signed"),
			expiry("ttl", "expire_time", " (default the expiry that it has, if any)"),
			flag("rounding", "rounding", "round the expiry up to a multiple of this, or 0 not to (default 5m)"),
			ipLimit(),
			issues("url"),
			signs("URL", "url", rpc(c.urlClient.BatchSignUrls))),
		c.command("verify", "Check that a URL may be served", rpc(c.urlClient.VerifyUrl),
			example("hallpass url verify < u"),
			clientIP(),
			verifies("URL", oneLine(into("url")), rpc(c.urlClient.BatchVerifyUrls))),
		c.revoke("revoke", "Revoke a signed URL", "URL"))
}
