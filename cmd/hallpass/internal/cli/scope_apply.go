package cli

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/token"
)

// scopeApplier is `scope apply`. It plans every step before it takes the first.
type scopeApplier struct {
	scopeSource
	cli                                  *cli
	dryRun, prune, allowWeak, skipSecret bool
	steps                                []*applyStep
}

// applyStep is one line of the plan.
type applyStep struct {
	Action string `json:"action"`
	Item   string `json:"item"`
	Detail string `json:"detail,omitempty"`
	// take is nil where there is nothing to do.
	take func(context.Context) error
}

const actionUnchanged = "unchanged"

func (c *cli) scopeApply() *cobra.Command {
	a := &scopeApplier{cli: c}
	cmd := &cobra.Command{
		Use:   "apply DIR",
		Short: "Load a Jahia installation's scope files, settings and JWT secret",
		Long: "Load a Jahia installation's scope files, settings and JWT secret.\n\n" + folderHelp + `
Every file is checked before anything changes, and what already matches is left alone.`,
		Example: "  hallpass scope apply digital-factory-data/karaf/etc --dry-run",
		RunE:    a.run,
	}
	flags := cmd.Flags()
	a.addFlags(flags)
	flags.BoolVar(&a.dryRun, "dry-run", false, "show what would change, and change nothing")
	flags.BoolVar(&a.prune, "prune", false, "delete the app's scope files that are not in the folder")
	flags.BoolVar(&a.allowWeak, "allow-weak", false, "accept a short JWT secret")
	flags.BoolVar(&a.skipSecret, "skip-secret", false, "leave the app's token keys as they are")
	return cmd
}

func (a *scopeApplier) run(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return usageError(cmd, "name one folder; usage: %s", cmd.UseLine())
	}
	if info, err := os.Stat(args[0]); err == nil && !info.IsDir() {
		return usageError(cmd, `%s is not a folder: "hallpass scope put" takes one file`, args[0])
	}
	if err := a.load(a.cli, args); err != nil {
		return err
	}
	if a.skipSecret {
		a.Secret = nil
	}
	ctx := cmd.Context()
	app, err := a.cli.appClient.GetApp(ctx, &v1.GetAppRequest{App: a.cli.app()})
	if err != nil {
		return err
	}
	// The secret goes first, as the one step that the server cannot try out.
	if err := a.planSecret(ctx); err != nil {
		return err
	}
	if err := a.planFiles(ctx); err != nil {
		return err
	}
	a.planSettings(app.GetApp().GetSettings())
	if err := a.takeSteps(ctx); err != nil {
		return err
	}
	if a.Secret != nil && !app.GetApp().GetSettings().GetAllowTokensWithoutExpiry() {
		fmt.Fprintf(a.cli.stderr, "note: Jahia's tokens have no expiry, and are refused until you run:\n"+
			"  hallpass app update %s --allow-tokens-without-expiry\n", escape(a.cli.app()))
	}
	return nil
}

func (a *scopeApplier) plan(action, item, detail string, take func(context.Context) error) *applyStep {
	a.steps = append(a.steps, &applyStep{action, item, detail, take})
	return a.steps[len(a.steps)-1]
}

func (a *scopeApplier) planSecret(ctx context.Context) error {
	if a.Secret == nil {
		return nil
	}
	algorithm := strings.ToUpper(enumText(a.Algorithm))
	if least := token.MinSecretBytes(a.Algorithm); len(a.Secret.Reveal()) < least && !a.allowWeak {
		return fmt.Errorf("jwt.secret is under %d bytes, which is weak for %s: pass --allow-weak to import it all the same, or --skip-secret", least, algorithm)
	}
	listing, err := allPages(rpc(a.cli.keyClient.ListKeys), "keys", new(0)).
		call(ctx, &v1.ListKeysRequest{App: a.cli.app(), Purpose: v1.KeyPurpose_KEY_PURPOSE_TOKEN})
	if err != nil {
		return err
	}
	// Only the server can compare secrets, so this key may or may not be the file's.
	var likely *v1.Key
	for _, key := range listing.(*v1.ListKeysResponse).GetKeys() {
		if key.GetState() == v1.KeyState_KEY_STATE_ACTIVE && key.GetImported() && key.GetAlgorithm() == a.Algorithm {
			likely = key
		}
	}
	step := a.plan("import", "jwt.secret", "becomes the active "+algorithm+" token key", nil)
	if likely != nil && a.dryRun {
		step.Action, step.Detail = "compare", "imported unless it is already the active key, which a dry run cannot tell"
	}
	step.take = func(ctx context.Context) error {
		res, err := a.cli.keyClient.ImportKey(ctx, &v1.ImportKeyRequest{
			App: a.cli.app(), Purpose: v1.KeyPurpose_KEY_PURPOSE_TOKEN, Algorithm: a.Algorithm, AllowWeak: a.allowWeak,
			Material: &v1.ImportKeyRequest_Secret{Secret: a.Secret.Reveal()},
		})
		if err == nil && res.GetKey().GetId() == likely.GetId() {
			step.Action, step.Detail = actionUnchanged, ""
		}
		return err
	}
	return nil
}

func (a *scopeApplier) planFiles(ctx context.Context) error {
	client := a.cli.scopeClient
	listing, err := allPages(rpc(client.ListScopeFiles), "files", new(0)).call(ctx, &v1.ListScopeFilesRequest{App: a.cli.app()})
	if err != nil {
		return err
	}
	stored := map[string]bool{}
	for _, file := range listing.(*v1.ListScopeFilesResponse).GetFiles() {
		stored[file.GetName()] = true
	}
	for _, file := range a.Files {
		info := file.Info()
		if err := a.planFile(ctx, info, stored[info.GetName()]); err != nil {
			return fmt.Errorf("%s: %w", info.GetName(), err)
		}
		delete(stored, info.GetName())
	}
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		if !a.prune {
			a.plan("keep", name, "not in the folder; --prune deletes it", nil)
			continue
		}
		a.plan("delete", name, "", func(ctx context.Context) error {
			_, err := client.DeleteScopeFile(ctx, &v1.DeleteScopeFileRequest{App: a.cli.app(), Name: name})
			return err
		})
	}
	return nil
}

func (a *scopeApplier) planFile(ctx context.Context, file *v1.ScopeFile, stored bool) error {
	name, action := file.GetName(), "add"
	if stored {
		old, err := a.cli.scopeClient.GetScopeFile(ctx, &v1.GetScopeFileRequest{App: a.cli.app(), Name: name})
		if err != nil {
			return err
		}
		if action = "replace"; bytes.Equal(old.GetContent(), a.contents[name]) {
			a.plan(actionUnchanged, name, "", nil)
			return nil
		}
	}
	put := func(ctx context.Context, dryRun bool) error {
		_, err := a.cli.scopeClient.PutScopeFile(ctx, &v1.PutScopeFileRequest{App: a.cli.app(), Name: name, Content: a.contents[name], DryRun: dryRun})
		return err
	}
	detail := strings.Join(file.GetScopes(), ", ")
	if file.GetLegacy() {
		detail = "legacy rules"
	}
	a.plan(action, name, detail, func(ctx context.Context) error { return put(ctx, false) })
	return put(ctx, true)
}

// planSettings shows each setting on a line, and changes them all in one call.
func (a *scopeApplier) planSettings(current *v1.AppSettings) {
	mask := &fieldmaskpb.FieldMask{}
	update := func(ctx context.Context) error {
		_, err := a.cli.appClient.UpdateApp(ctx, &v1.UpdateAppRequest{App: a.cli.app(), Settings: a.Values, UpdateMask: mask})
		return err
	}
	for _, s := range settings {
		if !slices.Contains(a.Paths, s.path) {
			continue
		}
		f := findField(current.ProtoReflect().Descriptor(), s.path)
		if from, to := f.text(current), f.text(a.Values); from != to {
			a.plan("set", s.flag, cmp.Or(from, "(none)")+" -> "+cmp.Or(to, "(none)"), update)
			mask.Paths, update = append(mask.Paths, s.path), nil
		}
	}
}

// takeSteps prints the steps that were taken, even if a later one fails.
func (a *scopeApplier) takeSteps(ctx context.Context) (err error) {
	done := []*applyStep{}
	for _, step := range a.steps {
		if step.take != nil && !a.dryRun {
			if err = step.take(ctx); err != nil {
				err = fmt.Errorf("stopped at %s, after any steps shown: %w", step.Item, err)
				break
			}
		}
		done = append(done, step)
	}
	if a.cli.json {
		return cmp.Or(err, a.cli.printObject(map[string]any{
			"dryRun": a.dryRun, "steps": done, "ignored": a.ignored, "warnings": append([]string{}, a.Warnings...),
		}))
	}
	var rows [][]string
	changed := false
	for _, step := range done {
		rows = append(rows, slices.DeleteFunc([]string{step.Action, step.Item, step.Detail}, func(cell string) bool { return cell == "" }))
		changed = changed || step.take != nil && step.Action != actionUnchanged
	}
	printRows(a.cli.stdout, rows)
	if a.dryRun {
		fmt.Fprintln(a.cli.stdout, "dry run: nothing was changed")
	} else if !changed && err == nil {
		fmt.Fprintln(a.cli.stdout, "nothing to change")
	}
	return err
}
