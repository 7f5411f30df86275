package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// binding ties a flag or an argument to a field of the request. As a
// pflag.Value it only collects text, so that errors are worded here.
type binding struct {
	label    string // "--ttl" or "NAME"
	field    field
	required bool
	texts    []string
}

func (b *binding) Set(text string) error { b.texts = append(b.texts, text); return nil }

func (b *binding) String() string { return strings.Join(b.texts, ",") }

func (b *binding) Type() string {
	if b.field.last().IsList() && b.field.last().Message() == nil {
		return "list"
	}
	return syntaxOf(b.field.last()).name
}

func (b *binding) isArg() bool { return b.label != "" && !strings.HasPrefix(b.label, "-") }

func (cmd *command) addBinding(label, path string) *binding {
	b := &binding{label: label, field: cmd.requestField(path)}
	cmd.bindings = append(cmd.bindings, b)
	return b
}

// flag binds a flag to the request's field at path, such as "policy.handle".
func flag(name, path, usage string) option {
	return func(cmd *command) {
		b := cmd.addBinding("--"+name, path)
		var choices []string
		usage := usage // An option can serve several commands.
		if enum := b.field.last().Enum(); enum != nil {
			choices = enumChoices(enum)
			usage += ": " + strings.Join(choices, ", ")
		}
		f := cmd.Flags().VarPF(b, name, "", usage)
		if b.field.last().Kind() == protoreflect.BoolKind {
			f.NoOptDefVal, f.DefValue = "true", "false"
		}
		complete := cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)
		if b.field.last().Name() == "apps" {
			complete = cmd.cli.completeApps
		}
		must(cmd.RegisterFlagCompletionFunc(name, complete))
	}
}

// requiredFlag is a [flag] that must be given.
func requiredFlag(name, path, usage string) option {
	return func(cmd *command) {
		flag(name, path, usage)(cmd)
		cmd.Flags().Lookup(name).Usage += " (required)"
		cmd.bindings[len(cmd.bindings)-1].required = true
	}
}

// arg binds the next argument, which is optional if its name is in brackets.
func arg(name, path string) option {
	return func(cmd *command) {
		cmd.Use += " " + name
		label := strings.Trim(name, "[]")
		cmd.addBinding(label, path).required = label == name
	}
}

// preset gives a field a fixed value, as if by a flag.
func preset(path, text string) option {
	return func(cmd *command) { cmd.addBinding("", path).texts = []string{text} }
}

// exclusive refuses any two of the flags together.
func exclusive(names ...string) option {
	return func(cmd *command) {
		cmd.step(func() error {
			var given []string
			for _, name := range names {
				if cmd.Flags().Changed(name) {
					given = append(given, "--"+name)
				}
			}
			if len(given) > 1 {
				return usageError(cmd.Command, "%s cannot be used together", strings.Join(given, " and "))
			}
			return nil
		})
	}
}

// expiry binds --ttl and --expires.
func expiry(ttlPath, timePath, usage string) option {
	return all(
		flag("ttl", ttlPath, "how long it lasts, as a `duration` such as 90m or 7d"+usage),
		flag("expires", timePath, "when it expires, in place of --ttl"),
		exclusive("ttl", "expires"))
}

// bind puts the arguments and flags into the request.
func (cmd *command) bind(args []string) error {
	for _, b := range cmd.bindings {
		if b.isArg() && len(args) > 0 {
			b.texts, args = args[:1], args[1:]
		}
	}
	if len(args) > 0 {
		return usageError(cmd.Command, "too many arguments; usage: %s", cmd.UseLine())
	}
	for _, b := range cmd.bindings {
		if b.required && len(b.texts) == 0 {
			return usageError(cmd.Command, "%s is required", b.label)
		}
		if b.field.path == "" {
			continue // A credential, which its own step reads.
		}
		if len(b.texts) > 1 && !b.field.last().IsList() {
			return usageError(cmd.Command, "%s is given more than once", b.label)
		}
		for _, text := range b.texts {
			if err := cmd.bindText(b, text); err != nil {
				return fmt.Errorf("%s: %w", b.label, err)
			}
		}
	}
	return nil
}

func (cmd *command) bindText(b *binding, text string) error {
	last := b.field.last()
	// A check's list can be a demand, such as the scopes that a token must have.
	canBeEmpty := (cmd.isUpdate || (cmd.isCheck && !last.IsList())) && !b.required && !b.isArg()
	switch {
	case text == "" && canBeEmpty, text == "never" && cmd.isUpdate && last.Name() == "expire_time":
		return nil
	case text == "":
		return errors.New("it is empty")
	}
	return b.field.parse(cmd.request, text)
}
