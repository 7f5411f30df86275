package cli

import (
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) caller() *cobra.Command {
	id, update := arg("ID", "id"), rpc(c.callerClient.UpdateCaller)
	return noun("caller", "Manage the backends and operators that hold service keys",
		c.command("create", "Create a caller and print its service key, which is not shown again", rpc(c.callerClient.CreateCaller),
			example("hallpass caller create backend --role issuer,verifier --app shop > backend.key"),
			arg("NAME", "name"),
			requiredFlag("role", "roles", "what it may do"),
			flag("apps", "apps", "the apps that it may use (default that of --app)"),
			flag("all-apps", "all_apps", "let it use every app"),
			exclusive("app", "apps", "all-apps"),
			expiry("ttl", "expire_time", " (default for ever)"),
			prepare(func(req *v1.CreateCallerRequest) error {
				if len(req.GetApps()) == 0 && !req.GetAllApps() {
					req.Apps = []string{c.app()}
				}
				return nil
			}),
			issues("token")),
		c.command("list", "List callers, oldest first", rpc(c.callerClient.ListCallers),
			lists("callers", "id", "name", "state", "roles", "apps", "all_apps", expires, lastUse)),
		c.command("update", "Change a caller", update, id, help(updateHelp),
			flag("name", "caller.name", "what to call it"),
			flag("role", "caller.roles", "what it may do"),
			flag("apps", "caller.apps", "the apps that it may use, and no others"),
			flag("all-apps", "caller.all_apps", "let it use every app"),
			expiry("caller.expire_time", "caller.expire_time", ", or never"),
			updates("caller"),
			prepare(func(req *v1.UpdateCallerRequest) error {
				// Each of the two replaces the other.
				if len(req.GetCaller().GetApps()) > 0 || req.GetCaller().GetAllApps() {
					req.UpdateMask.Paths = append(req.UpdateMask.Paths, "apps", "all_apps")
					req.UpdateMask.Normalize()
				}
				return nil
			})),
		c.command("expire", "Make a caller's service key expire, now or later", update, id,
			example("hallpass caller expire ID --at 1d"),
			flag("at", "caller.expire_time", "when it expires (default now)"),
			preset("update_mask.paths", "expire_time"),
			prepare(func(req *v1.UpdateCallerRequest) error {
				if req.GetCaller() == nil {
					req.Caller = &v1.Caller{ExpireTime: timestamppb.Now()}
				}
				return nil
			})),
		c.command("revoke", "End a caller's service key and its sessions", rpc(c.callerClient.RevokeCaller), id,
			confirms("end the service key of the caller %q for good", "id")),
		c.command("whoami", "Show the caller whose key is in use", rpc(c.callerClient.GetCurrentCaller)))
}
