package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/hallpass/hallpass/internal/textfile"
)

// A setter puts a credential, or one line of a batch, into a request.
type setter func(request proto.Message, text string) error

// into sets the field at path.
func into(path string) setter {
	return func(request proto.Message, text string) error {
		return findField(request.ProtoReflect().Descriptor(), path).parse(request, text)
	}
}

// parsedBy adapts a setter for one type of request.
func parsedBy[Req proto.Message](set func(Req, string) error) setter {
	return func(request proto.Message, text string) error { return set(request.(Req), text) }
}

// reads takes a credential from the argument, from --file, or else from
// standard input. With any of the flags in unless, it takes none.
func reads(name string, set setter, unless ...string) option {
	return func(cmd *command) {
		cmd.Use += " [" + name + "]"
		pasted := &binding{label: name}
		cmd.bindings = append(cmd.bindings, pasted)
		cmd.labels["credential"], cmd.labels["token"], cmd.labels["url"] = name, name, name
		file := cmd.Flags().StringP("file", "f", stdinPath, "read "+name+" from this `file`, where - is standard input")
		cmd.step(func() error {
			hasArg, hasFile := len(pasted.texts) > 0 && pasted.texts[0] != stdinPath, cmd.Flags().Changed("file")
			if i := slices.IndexFunc(unless, cmd.isOn); i >= 0 {
				if hasArg || (hasFile && unless[i] != batchFlag) {
					return usageError(cmd.Command, "%s and --%s cannot be used together", name, unless[i])
				}
				return nil
			}
			if hasArg && hasFile {
				return usageError(cmd.Command, "%s and --file cannot be used together", name)
			}
			input := []byte(pasted.String())
			if !hasArg {
				var err error
				if input, err = cmd.cli.readHidden(cmd.Context(), name, "--file", *file); err != nil {
					return err
				}
			}
			text := strings.TrimSpace(string(textfile.Decode(input)))
			if text == "" {
				return usageError(cmd.Command, "%s is missing: give it as an argument, in --file or on standard input", name)
			}
			if !utf8.ValidString(text) {
				return fmt.Errorf("%s: it is not UTF-8", name)
			}
			if err := set(cmd.request, text); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			return nil
		})
	}
}

// oneLine refuses several credentials where one is expected. A revocation of
// the first alone would pass for a revocation of all.
func oneLine(set setter) setter {
	return func(request proto.Message, text string) error {
		if strings.ContainsAny(text, "\r\n") {
			return errors.New("want one line, and there are several")
		}
		return set(request, text)
	}
}

// isOn reports whether a flag was given a value other than its default.
func (cmd *command) isOn(name string) bool {
	f := cmd.Flags().Lookup(name)
	return f.Changed && cmp.Or(f.Value.String(), f.DefValue) != f.DefValue
}

// secretFile fills a field from the file that a flag names, since an argument
// would show in the process list and the shell's history.
func secretFile(name, path, usage string) option {
	return func(cmd *command) {
		file := cmd.Flags().String(name, "", usage+", where - is standard input")
		b := cmd.addBinding("--"+name, path)
		cmd.step(func() error {
			if !cmd.Flags().Changed(name) {
				return nil
			}
			text, err := cmd.cli.readSecret(cmd.Context(), b.label, *file)
			if err != nil {
				return err
			}
			return b.field.parse(cmd.request, text)
		})
	}
}
