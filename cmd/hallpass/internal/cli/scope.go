package cli

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

func (c *cli) scope() *cobra.Command {
	name := arg("NAME", "name")
	report := c.command("report", "List the calls that scopes and legacy rules decide differently", rpc(c.scopeClient.ListDisagreements),
		lists("disagreements", "api", "NODE=node_path", "workspace", "legacy_allowed", "count", "LAST-SEEN=last_seen_time", "detail"),
		then(func(res *v1.ListDisagreementsResponse) {
			if n := res.GetDroppedCount(); n > 0 {
				fmt.Fprintf(c.stderr, "%d more were seen after the report was full\n", n)
			}
		}))
	report.AddCommand(c.command("clear", "Empty the migration report", rpc(c.scopeClient.ClearDisagreements),
		confirms("empty the migration report of the app %q", "app"), says("cleared")))
	return noun("scope", "Keep Jahia scope files, and decide API access by them",
		c.command("put", "Add or replace a scope file, whole or not at all", rpc(c.scopeClient.PutScopeFile),
			example("hallpass scope put org.jahia.bundles.api.authorization-site.yml"),
			flag("name", "name", "the name to keep it under, whose ending tells its format (default the file's)"),
			flag("dry-run", "dry_run", "check the file and store nothing"),
			c.scopeFileContent,
			shows(func(res *v1.PutScopeFileResponse) error {
				printDetails(c.stdout, res.GetFile(), "warnings")
				c.warn(res)
				return nil
			})),
		c.command("get", "Print a scope file as it was put", rpc(c.scopeClient.GetScopeFile), name,
			shows(func(res *v1.GetScopeFileResponse) error {
				_, err := c.stdout.Write(res.GetContent())
				return err
			})),
		c.command("files", "List scope files, and their warnings", rpc(c.scopeClient.ListScopeFiles),
			lists("files", "name", "size", "legacy", "UPDATED=update_time", "scopes"),
			then(func(res *v1.ListScopeFilesResponse) {
				for _, file := range res.GetFiles() {
					c.warn(file)
				}
			})),
		c.command("delete", "Delete a scope file", rpc(c.scopeClient.DeleteScopeFile), name,
			confirms("delete the scope file %q", "name"), says("deleted")),
		c.command("list", "List the scopes that the files and the profile define", rpc(c.scopeClient.ListScopes),
			help("With --privileged, --privileged=false or --user-permission, it lists only those that such a user may hold."),
			flag("visible", "visible_only", "only scopes whose metadata.visible is true"),
			userFacts(),
			lists("scopes", "name", "GRANTS=grant_count", "auto_applied", "constrained", "description")),
		c.command("authorize", "Decide whether a request may call an API, and name the rule", rpc(c.scopeClient.Authorize),
			example("hallpass scope authorize --api graphql.Query.jcr --node-path /sites/a --workspace live < t",
				"hallpass scope authorize --api view --anonymous --origin https://example.org"),
			requestFacts(), clientIP(),
			flag("object", "object", "the object, for an API key that is tied to some (default the node's path)"),
			func(cmd *command) { cmd.Flags().Bool("anonymous", false, "the request has no token") },
			reads("TOKEN", oneLine(into("token")), "anonymous"),
			c.authorizeBatch, checks(), shows(c.printAuthorization)),
		report, c.scopeApply(), c.scopeCheck())
}

// scopeFileContent reads the file that the argument names into a PutScopeFileRequest.
func (c *cli) scopeFileContent(cmd *command) {
	cmd.Use += " FILE"
	cmd.ValidArgsFunction = cobra.FixedCompletions([]string{"yml", "yaml", "cfg"}, cobra.ShellCompDirectiveFilterFileExt)
	file := &binding{label: "FILE", required: true}
	cmd.bindings = append(cmd.bindings, file)
	prepare(func(req *v1.PutScopeFileRequest) (err error) {
		if file.String() == stdinPath && req.GetName() == "" {
			return usageError(cmd.Command, "--name is required when FILE is standard input")
		}
		req.Name = cmp.Or(req.GetName(), filepath.Base(file.String()))
		req.Content, err = c.read(cmd.Context(), file.String(), file.String(), maxInput)
		return err
	})(cmd)
}

// requestFacts binds the fields of an AuthorizeRequest that scope rules look at.
func requestFacts() option {
	return all(
		flag("api", "api", "the API's dotted `name`, such as graphql.Query.jcr"),
		flag("origin", "origin", "the request's Origin"), referer(), ownOrigin(),
		flag("node-path", "node.path", "the `path` of the node that the call concerns"),
		flag("workspace", "node.workspace", "the node's workspace, such as live"),
		flag("node-type", "node.types", "the node's type, supertypes and mixins"),
		flag("node-permission", "node.permissions", "the permissions that the user has on the node"),
		userFacts())
}

func userFacts() option {
	return all(
		flag("privileged", "user.privileged", "the user is privileged"),
		flag("user-permission", "user.permissions", "a permission of the user's, as `NAME=[WORKSPACE:]PATH`; repeat for more"))
}

func ownOrigin() option {
	return flag("host", "host", "the server's own `origin`, such as https://cms.example.org")
}

func parseUserPermission(text string) (*v1.UserPermission, error) {
	name, place, _ := strings.Cut(text, "=")
	workspace, path := "", place
	if !strings.HasPrefix(place, "/") {
		workspace, path, _ = strings.Cut(place, ":")
	}
	if name == "" || !strings.HasPrefix(path, "/") {
		return nil, errors.New("want NAME=[WORKSPACE:]PATH, such as manageModules=default:/sites")
	}
	return &v1.UserPermission{Permission: name, Workspace: workspace, Path: path}, nil
}

func (c *cli) printAuthorization(res *v1.AuthorizeResponse) error {
	fmt.Fprintln(c.stdout, decisionText(res.GetDecision()))
	var rows [][]string
	if rule := res.GetRule(); rule != nil {
		rows = append(rows, []string{"rule", fmt.Sprintf("%s (%s:%d)", rule.GetName(), rule.GetFile(), rule.GetLine())})
	}
	for _, miss := range res.GetMisses() {
		rows = append(rows, []string{"miss", miss.GetScope() + ": " + miss.GetDetail()})
	}
	printRows(c.stdout, append(rows, detailRows(res.GetClaims().ProtoReflect(), nil)...))
	return nil
}

// authorizeBatch adds --calls, which decides many calls of the one request.
func (c *cli) authorizeBatch(cmd *command) {
	file := cmd.Flags().String("calls", "", "decide each line of this `file`: an API's name, a node's path, or an ApiCall in JSON")
	m := rpc(c.scopeClient.BatchAuthorize)
	calls := findField(m.requestType.Descriptor(), "calls")
	cmd.modes["calls"] = func() error {
		req := cmd.request.(*v1.AuthorizeRequest)
		b := &batch{
			cmd: cmd, method: m, items: calls,
			envelope: &v1.BatchAuthorizeRequest{
				App: req.GetApp(), Api: req.GetApi(), Token: req.GetToken(), Origin: req.GetOrigin(),
				Referer: req.GetReferer(), Host: req.GetHost(), User: req.GetUser(), ClientIp: req.GetClientIp(),
			},
			template: &v1.ApiCall{Node: req.GetNode(), Object: req.GetObject()},
			set: parsedBy(func(call *v1.ApiCall, line string) error {
				if strings.HasPrefix(line, "/") {
					return into("node.path")(call, line)
				}
				return into("api")(call, line)
			}),
		}
		return b.run("--calls", *file)
	}
}

func (c *cli) cors() *cobra.Command {
	return noun("cors", "Decide cross-origin requests",
		c.command("check", "Decide a cross-origin request or its preflight, and print the headers to send", rpc(c.scopeClient.CheckCors),
			example("hallpass cors check --origin https://example.org --request-method PUT"),
			flag("origin", "origin", "the request's Origin"), ownOrigin(),
			flag("method", "method", "the HTTP method (default GET, or OPTIONS with --request-method)"),
			flag("request-method", "request_method", "a preflight's Access-Control-Request-Method"),
			flag("request-headers", "request_headers", "a preflight's Access-Control-Request-Headers"),
			prepare(func(req *v1.CheckCorsRequest) error {
				if req.GetRequestMethod() != "" {
					req.Method = cmp.Or(req.GetMethod(), "OPTIONS")
				}
				req.Method = cmp.Or(req.GetMethod(), "GET")
				return nil
			}),
			checks()))
}
