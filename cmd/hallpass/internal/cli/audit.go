package cli

import (
	"strings"

	"github.com/spf13/cobra"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) audit() *cobra.Command {
	return noun("audit", "Read the audit trail",
		c.command("list", "List changes and key exports, newest first", rpc(c.auditClient.ListAuditEvents),
			help("It covers the whole server, unless --app or HALLPASS_APP names an app."),
			example("hallpass audit list --action key --since 7d"),
			flag("caller", "caller", "only events by the caller with this id or name"),
			flag("action", "action", "only this action, such as key.rotate, or one noun's, such as key"),
			flag("target", "target", "only events with this target"),
			pastTime("since", "start_time", "only events at or after this time, or this long ago"),
			pastTime("until", "end_time", "only events before this time, or this long ago"),
			prepare(func(req *v1.ListAuditEventsRequest) error { req.App = c.namedApp(); return nil }),
			lists("events", "time", "CALLER=caller_name", "action", "app", "target", "detail")))
}

// pastTime is a [flag] for a time, where a duration counts back from now.
func pastTime(name, path, usage string) option {
	return func(cmd *command) {
		flag(name, path, usage)(cmd)
		b := cmd.bindings[len(cmd.bindings)-1]
		cmd.step(func() error {
			if _, err := parseDuration(b.String()); err == nil {
				return b.field.parse(cmd.request, "-"+strings.TrimLeft(b.String(), "+-"))
			}
			return nil
		})
	}
}
