// Package cli is the hallpass command line. Most commands are one RPC, and are
// declared with [cli.command]: options bind flags and arguments to fields of
// the request, and say how to print the response.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// The exit statuses.
const (
	exitOK      = 0
	exitRefused = 1
	exitError   = 2
)

// errRefused ends a command that has printed a refusal.
var errRefused = errors.New("refused")

// cli is what all commands share.
type cli struct {
	clients
	remote  remote
	appFlag string
	json    bool

	stdin     *os.File
	stdinUsed bool
	stdout    *checkedWriter
	stderr    io.Writer
}

// Main runs the command line and returns the exit status. The extra commands
// are those that need no server. Their context ends on SIGINT or SIGTERM.
func Main(extra ...*cobra.Command) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.

	c := newCLI()
	err := c.root(extra).ExecuteContext(ctx)
	switch err = cmp.Or(c.stdout.err, err); {
	case err == nil:
		return exitOK
	case errors.Is(err, errRefused):
		return exitRefused
	}
	fmt.Fprintln(c.stderr, "hallpass:", c.describe(err))
	return exitError
}

func newCLI() *cli {
	c := &cli{stdin: os.Stdin, stdout: &checkedWriter{w: os.Stdout}, stderr: os.Stderr}
	c.remote.readSecret = c.readSecret
	c.clients = newClients(&c.remote)
	return c
}

// app returns the name of the app to work in.
func (c *cli) app() string { return cmp.Or(c.namedApp(), "default") }

func (c *cli) namedApp() string { return cmp.Or(c.appFlag, os.Getenv("HALLPASS_APP")) }

func (c *cli) root(extra []*cobra.Command) *cobra.Command {
	root := &cobra.Command{
		Use:   "hallpass",
		Short: "Issue, check and revoke signed credentials",
		Long: `Hallpass holds signing keys, and issues, checks and revokes credentials with them.

Start a server with "hallpass serve". On the same machine the other commands find it by themselves.
The exit status is 0 for success or allowed, 1 for refused, and 2 for an error.`,
		Example: `  hallpass token issue --subject alice --scope read > t
  hallpass token verify < t
  hallpass token revoke < t`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetOut(c.stdout)
	root.SetFlagErrorFunc(flagError)
	// A noun runs only to ask for a verb, which is no way to use it.
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "{{if .Runnable}}", "{{if not .Annotations.noun}}", 1))

	global := root.PersistentFlags()
	global.StringVar(&c.appFlag, "app", "", "the app to work in, by `name` (HALLPASS_APP, or \"default\")")
	global.BoolVar(&c.json, "json", false, "print the response as JSON")
	c.remote.addFlags(global)
	must(root.RegisterFlagCompletionFunc("app", c.completeApps))

	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Credentials", c.token(), c.policy(), c.url(), c.upload(), c.apiKey(), c.link(), c.revocation(), c.inspect())
	section("Access rules", c.scope(), c.cors(), c.image(), c.stack())
	section("Administration", c.apps(), c.key(), c.caller(), c.audit(), c.console(), c.status(), c.backup(), c.reseal())
	section(localSection, extra...)
	for _, cmd := range extra {
		cmd.SetHelpFunc(func(cmd *cobra.Command, args []string) {
			global.VisitAll(func(f *pflag.Flag) { f.Hidden = true })
			root.HelpFunc()(cmd, args)
		})
	}
	root.PersistentPreRunE = checkGlobalFlags
	root.InitDefaultCompletionCmd()
	requireVerbs(root)
	requireHelpTopic(root)
	return root
}

const localSection = "Server and store"

// checkGlobalFlags refuses a flag that would otherwise be ignored, such as an
// --app whose shell variable was empty.
func checkGlobalFlags(cmd *cobra.Command, _ []string) (err error) {
	top := cmd
	for top.HasParent() && top.Parent().HasParent() {
		top = top.Parent()
	}
	cmd.Root().PersistentFlags().VisitAll(func(f *pflag.Flag) {
		switch {
		case !f.Changed:
		case top.GroupID == localSection:
			err = usageError(cmd, "--%s does not apply to this command", f.Name)
		case f.Value.String() == "":
			err = usageError(cmd, "--%s is empty", f.Name)
		}
	})
	return err
}

// noun groups verbs.
func noun(name, short string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short}
	cmd.AddCommand(verbs...)
	return cmd
}

var commandWord = regexp.MustCompile(`^[a-z-]{1,16}$`)

// requireVerbs makes a missing or unknown subcommand an error. Left to itself,
// cobra prints help and succeeds, which a script would take for "allowed".
func requireVerbs(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		requireVerbs(sub)
	}
	if cmd.Runnable() {
		return
	}
	cmd.Args = cobra.ArbitraryArgs
	cmd.FParseErrWhitelist.UnknownFlags = true
	cmd.Annotations = map[string]string{"noun": "true"}
	cmd.SuggestionsMinimumDistance = 2
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), cmd.UsageString())
			return errors.New("name a command")
		}
		if !commandWord.MatchString(args[0]) {
			return usageError(cmd, "unknown command") // It may be a pasted secret.
		}
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return usageError(cmd, "unknown command %q: did you mean %s?", args[0], strings.Join(near, " or "))
		}
		return usageError(cmd, "unknown command %q", args[0])
	}
}

func requireHelpTopic(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	helpCmd, _, err := root.Find([]string{"help"})
	must(err)
	helpCmd.Args = func(_ *cobra.Command, args []string) error {
		if cmd, rest, _ := root.Find(args); len(rest) > 0 {
			return usageError(cmd, "there is no help on that")
		}
		return nil
	}
}

// must stops at a mistake in a command's declaration, which every run would meet.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
