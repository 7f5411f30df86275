package cli

import "github.com/spf13/cobra"

func (c *cli) apiKey() *cobra.Command {
	const objects = "an `object` to tie it to, with all beneath it; repeat for more"
	id, update := arg("ID", "id"), rpc(c.apiKeyClient.UpdateApiKey)
	return noun("api-key", "Manage the API keys of an app's users",
		c.command("create", "Create an API key, which is not shown again", rpc(c.apiKeyClient.CreateApiKey),
			help(`Check it with "hallpass token verify" or "hallpass scope authorize".`),
			example("hallpass api-key create laptop --owner alice --scope read --ttl 90d"),
			arg("NAME", "name"),
			requiredFlag("owner", "owner", "the `subject` that it acts for"),
			flag("scope", "scopes", "its scopes"),
			flag("object", "objects", objects),
			expiry("ttl", "expire_time", " (default for ever)"),
			issues("token")),
		c.command("list", "List API keys", rpc(c.apiKeyClient.ListApiKeys),
			flag("owner", "owner", "only this `subject`'s"),
			lists("api_keys", "id", "owner", "name", "state", "scopes", expires, lastUse)),
		c.command("show", "Show an API key's record", rpc(c.apiKeyClient.GetApiKey), id),
		c.command("update", "Change an API key", update, id, help(updateHelp),
			flag("name", "api_key.name", "what to call it"),
			flag("scope", "api_key.scopes", "its scopes"),
			flag("object", "api_key.objects", objects),
			expiry("api_key.expire_time", "api_key.expire_time", ", or never"),
			updates("api_key")),
		c.command("disable", "Turn an API key off", update, id, preset("api_key.disabled", "true"), updates("api_key")),
		c.command("enable", "Turn an API key on again", update, id, preset("api_key.disabled", "false"), updates("api_key")),
		c.command("regenerate", "Give an API key a new secret", rpc(c.apiKeyClient.RegenerateApiKey), id,
			confirms("end the present secret of the API key %q", "id"), issues("token")),
		c.command("delete", "Delete an API key", rpc(c.apiKeyClient.DeleteApiKey), id,
			confirms("delete the API key %q", "id"), says("deleted")))
}
