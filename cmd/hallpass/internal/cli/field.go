package cli

import (
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// field is a place in a message, named by a dotted path.
type field struct {
	path  string
	steps []protoreflect.FieldDescriptor
}

// findField panics at a wrong path. Paths are constants, and all are resolved
// when the commands are declared.
func findField(message protoreflect.MessageDescriptor, path string) field {
	f := field{path: path}
	for name := range strings.SplitSeq(path, ".") {
		step := message.Fields().ByName(protoreflect.Name(name))
		if step == nil {
			panic(fmt.Sprintf("%s has no field %s", message.FullName(), name))
		}
		f.steps, message = append(f.steps, step), step.Message()
	}
	return f
}

func (f field) last() protoreflect.FieldDescriptor { return f.steps[len(f.steps)-1] }

// parent returns the message that holds the field, which is read-only if it is absent.
func (f field) parent(m proto.Message) protoreflect.Message {
	holder := m.ProtoReflect()
	for _, step := range f.steps[:len(f.steps)-1] {
		holder = holder.Get(step).Message()
	}
	return holder
}

func (f field) get(m proto.Message) protoreflect.Value { return f.parent(m).Get(f.last()) }

// put sets the field, or appends to it if it is a list.
func (f field) put(m proto.Message, v protoreflect.Value) {
	holder := m.ProtoReflect()
	for _, step := range f.steps[:len(f.steps)-1] {
		holder = holder.Mutable(step).Message()
	}
	if f.last().IsList() {
		holder.Mutable(f.last()).List().Append(v)
	} else {
		holder.Set(f.last(), v)
	}
}

// parse is put for a value as people type it.
func (f field) parse(m proto.Message, text string) error {
	last := f.last()
	items := []string{text}
	// Paths and URLs can hold commas, so those lists take one item a flag.
	if last.IsList() && last.Message() == nil && last.Name() != "objects" && last.Name() != "referers" {
		items = strings.Split(text, ",")
		for i := range items {
			items[i] = strings.TrimSpace(items[i])
		}
	}
	for _, item := range items {
		v, err := syntaxOf(last).parse(item)
		if err != nil {
			return err
		}
		f.put(m, v)
	}
	return nil
}

// text returns the field's value as people read it, or "" if it has none.
func (f field) text(m proto.Message) string {
	holder, last := f.parent(m), f.last()
	if last.HasPresence() && !holder.Has(last) {
		return ""
	}
	return strings.Join(formatField(last, holder.Get(last)), ", ")
}
