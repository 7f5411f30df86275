package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) key() *cobra.Command {
	id := arg("ID", "key_id")
	takeOver := all(
		requiredFlag("purpose", "purpose", "what the key signs"),
		flag("algorithm", "algorithm", "for token keys"),
		flag("overlap", "overlap", "how long the replaced key still verifies, or 0 to end it (default 1d, or the longest token life)"),
		flag("immediate", "immediate", "let an asymmetric key sign without waiting for JWKS caches to expire"))
	return noun("key", "Manage an app's signing keys",
		c.command("list", "List keys, newest first", rpc(c.keyClient.ListKeys),
			flag("purpose", "purpose", "only keys for this"),
			lists("keys", "id", "purpose", "algorithm", "state", "SIGNS-FROM=activate_time", "RETIRES=retire_time", lastUse)),
		c.command("rotate", "Generate a key that takes over from the active one", rpc(c.keyClient.RotateKey),
			alias("generate"), example("hallpass key rotate --purpose url --overlap 7d"), takeOver),
		c.command("import", "Import a secret, a PEM key or a JWK, from standard input or a file", rpc(c.keyClient.ImportKey),
			help(`By default the input is a PEM key, a JWK, or else a secret of one line. That line is used as it
is, less a byte-order mark and final line breaks: hex or Base64 is decoded only if --format says so.`),
			example("hallpass key import --purpose policy < app-secret.txt",
				"hallpass key import --purpose token --file private.pem",
				"hallpass key import --purpose upload --format hex < secret.hex"),
			takeOver,
			flag("allow-weak", "allow_weak", "accept a short secret"),
			flag("verify-only", "verify_only", "keep the active key, and use this one only to verify"),
			flag("id", "key_id", "the key's `id`, to match the kid of existing tokens"),
			c.importsMaterial),
		c.command("export", "Print a key's secret, which needs the key-exporter role", rpc(c.keyClient.ExportKey),
			example("hallpass key export ID --token-file exporter.key > secret"), id, c.exportsMaterial),
		c.command("revoke", "End a key and all that it signed, at once", rpc(c.keyClient.RevokeKey), id,
			confirms("end the key %q and every credential that it signed", "key_id"),
			shows(func(res *v1.RevokeKeyResponse) error {
				printDetails(c.stdout, res.GetKey())
				if next := res.GetReplacement(); next != nil {
					fmt.Fprintf(c.stdout, "The key %s signs in its place.\n", escape(next.GetId()))
				}
				return nil
			})))
}
