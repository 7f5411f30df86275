package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/fieldmaskpb"
)

// method is a unary RPC, less its Go types.
type method struct {
	requestType, responseType protoreflect.MessageType
	call                      func(context.Context, proto.Message) (proto.Message, error)
}

// rpc adapts a method of a generated client.
func rpc[Req, Res proto.Message](call func(context.Context, Req) (Res, error)) method {
	var req Req
	var res Res
	return method{req.ProtoReflect().Type(), res.ProtoReflect().Type(),
		func(ctx context.Context, req proto.Message) (proto.Message, error) { return call(ctx, req.(Req)) }}
}

// command is a command that builds one request, sends it and prints the response.
type command struct {
	*cobra.Command
	method
	cli     *cli
	request proto.Message

	bindings []*binding
	// labels says what people call the fields that are filled in code.
	labels map[string]string
	// An update or a check lets a flag be empty. Elsewhere an unset shell
	// variable would silently drop a restriction.
	isUpdate, isCheck bool
	// steps finish the request, in order, once the bindings are in it.
	steps []func() error
	// show prints the response for people.
	show func(proto.Message) error
	// brief is the one line that stands for an issued credential in a batch.
	brief func(proto.Message) string
	// modes are other ways to run, each chosen by giving a flag.
	modes map[string]func() error
}

// An option declares one part of a command.
type option func(*command)

// command declares a command. Arguments are added to its usage line by [arg].
// Unless an option says otherwise, it prints the fields of the response.
func (c *cli) command(name, short string, m method, options ...option) *cobra.Command {
	cmd := &command{
		Command: &cobra.Command{Use: name, Short: short, ValidArgsFunction: cobra.NoFileCompletions},
		method:  m, cli: c, request: m.requestType.New().Interface(), modes: map[string]func() error{},
		labels: map[string]string{"app": "--app"},
	}
	cmd.show = func(res proto.Message) error { printDetails(c.stdout, res); return nil }
	all(options...)(cmd)
	if m.requestType.Descriptor().Fields().ByName("request_id") != nil {
		flag("request-id", "request_id", "an `id` that makes a retry safe: the same request is carried out once")(cmd)
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error { return cmd.explain(cmd.run(args)) }
	return cmd.Command
}

func (cmd *command) run(args []string) error {
	request := cmd.request.ProtoReflect()
	if app := request.Descriptor().Fields().ByName("app"); app != nil {
		request.Set(app, protoreflect.ValueOfString(cmd.cli.app()))
	}
	if err := cmd.bind(args); err != nil {
		return err
	}
	for _, step := range cmd.steps {
		if err := step(); err != nil {
			return err
		}
	}
	for name := range cmd.modes {
		if cmd.isOn(name) {
			return cmd.modes[name]()
		}
	}
	res, err := cmd.call(cmd.Context(), cmd.request)
	if err != nil {
		return err
	}
	if cmd.cli.json {
		err = cmd.cli.printJSON(res)
	} else {
		err = cmd.show(res)
	}
	if err != nil {
		return err
	}
	return verdict(res)
}

func (cmd *command) requestField(path string) field {
	return findField(cmd.requestType.Descriptor(), path)
}

func (cmd *command) responseField(path string) field {
	return findField(cmd.responseType.Descriptor(), path)
}

func (cmd *command) step(step func() error) { cmd.steps = append(cmd.steps, step) }

// all joins options into one.
func all(options ...option) option {
	return func(cmd *command) {
		for _, option := range options {
			option(cmd)
		}
	}
}

func alias(names ...string) option { return func(cmd *command) { cmd.Aliases = names } }

func help(text string) option { return func(cmd *command) { cmd.Long = cmd.Short + ".\n\n" + text } }

func example(lines ...string) option {
	return func(cmd *command) { cmd.Example = "  " + strings.Join(lines, "\n  ") }
}

// prepare finishes the request in code.
func prepare[Req proto.Message](f func(Req) error) option {
	return func(cmd *command) { cmd.step(func() error { return f(cmd.request.(Req)) }) }
}

// shows prints the response in code.
func shows[Res proto.Message](f func(Res) error) option {
	return func(cmd *command) { cmd.show = func(res proto.Message) error { return f(res.(Res)) } }
}

// says prints a fixed sentence for an empty response.
func says(text string) option {
	return func(cmd *command) {
		cmd.show = func(proto.Message) error { fmt.Fprintln(cmd.cli.stdout, text); return nil }
	}
}

// updates fills `update_mask` from the bindings below parent that were given a value.
func updates(parent string) option {
	return func(cmd *command) {
		cmd.isUpdate = true
		target := cmd.requestField("update_mask")
		cmd.step(func() error {
			mask := &fieldmaskpb.FieldMask{}
			for _, b := range cmd.bindings {
				if path, ok := strings.CutPrefix(b.field.path, parent+"."); ok && len(b.texts) > 0 {
					mask.Paths = append(mask.Paths, path)
				}
			}
			if len(mask.Paths) == 0 {
				return usageError(cmd.Command, "nothing to change: give at least one flag")
			}
			mask.Normalize()
			target.put(cmd.request, protoreflect.ValueOfMessage(mask.ProtoReflect()))
			return nil
		})
	}
}

// confirms asks before the request is sent. The question names the request's
// field at path with a %q.
func confirms(question, path string) option {
	return func(cmd *command) {
		yes := cmd.Flags().BoolP("yes", "y", false, "do not ask for confirmation")
		subject := cmd.requestField(path)
		cmd.step(func() error {
			if *yes {
				return nil
			}
			return cmd.cli.confirm(cmd.Context(), fmt.Sprintf(question, subject.text(cmd.request)))
		})
	}
}
