package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

// checkedWriter keeps the first write error, so that a credential lost to a
// full disk is not reported as a success.
type checkedWriter struct {
	w   io.Writer
	err error
}

func (w *checkedWriter) Write(p []byte) (int, error) {
	n, err := w.w.Write(p)
	w.err = cmp.Or(w.err, err)
	return n, err
}

// escape spells out the characters that could move the cursor, break a line or
// reorder text.
func escape(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// printRows prints aligned columns, escaped.
func printRows(w io.Writer, rows [][]string) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = escape(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	table.Flush()
}

// printDetails prints the fields that are set, a line each, less those named in omit.
func printDetails(w io.Writer, m proto.Message, omit ...string) {
	printRows(w, detailRows(m.ProtoReflect(), omit))
}

// detailRows flattens nested messages. Lists of messages are left to a table.
func detailRows(m protoreflect.Message, omit []string) (rows [][]string) {
	for i, fields := 0, m.Descriptor().Fields(); i < fields.Len(); i++ {
		fd := fields.Get(i)
		switch {
		case !m.Has(fd) || slices.Contains(omit, string(fd.Name())):
		case fd.IsMap() || syntaxOf(fd).format != nil:
			rows = append(rows, labelled(hyphenate(fd.Name()), formatField(fd, m.Get(fd)))...)
		case !fd.IsList():
			rows = append(rows, detailRows(m.Get(fd).Message(), nil)...)
		}
	}
	return rows
}

// labelled makes a row for each text, with the label on the first.
func labelled(label string, texts []string) (rows [][]string) {
	for _, text := range texts {
		rows, label = append(rows, []string{label, text}), ""
	}
	return rows
}

// marshalJSON writes false, zero and empty values too, and evens out the
// spacing that protojson varies on purpose.
func marshalJSON(m proto.Message, indent string) ([]byte, error) {
	b, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(m)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	if indent == "" {
		err = json.Compact(&out, b)
	} else {
		err = json.Indent(&out, b, "", indent)
	}
	return out.Bytes(), err
}

func (c *cli) printJSON(m proto.Message) error {
	b, err := marshalJSON(m, "  ")
	if err == nil {
		fmt.Fprintf(c.stdout, "%s\n", b)
	}
	return err
}

type decided interface{ GetDecision() *v1.Decision }

// verdict returns errRefused for the answer to a check, unless it says allowed.
func verdict(res proto.Message) error {
	if check, ok := res.(decided); ok && !check.GetDecision().GetAllowed() {
		return errRefused
	}
	return nil
}

// decisionText is "allowed", or such as "refused (expired): it expired 5s ago".
func decisionText(d *v1.Decision) string {
	text := "refused"
	if d.GetAllowed() {
		text = "allowed"
	}
	if d.GetReason() != v1.Reason_REASON_OK {
		text += " (" + strings.ToLower(strings.TrimPrefix(d.GetReason().String(), "REASON_")) + ")"
	}
	if d.GetDetail() != "" {
		text += ": " + escape(d.GetDetail())
	}
	return text
}

// printDecision prints a check's decision, and then the rest of its answer.
func (c *cli) printDecision(res proto.Message, omit ...string) {
	d := res.(decided).GetDecision()
	fmt.Fprintln(c.stdout, decisionText(d))
	rows := detailRows(res.ProtoReflect(), append(omit, "decision"))
	if d.GetKeyId() != "" {
		rows = append(rows, []string{"key-id", d.GetKeyId()})
	}
	printRows(c.stdout, rows)
}

// checks declares a command whose response has a decision. An empty flag is a
// fact that the request did not have.
func checks(omit ...string) option {
	return func(cmd *command) {
		cmd.isCheck = true
		cmd.show = func(res proto.Message) error { cmd.cli.printDecision(res, omit...); return nil }
	}
}

// issues prints the credential, which is the response's field at path, on
// standard output, and the rest on standard error.
func issues(path string) option {
	return func(cmd *command) { issuesAs(cmd.responseField(path).text, path)(cmd) }
}

// issuesAs is [issues] for a credential that is made of the named fields.
func issuesAs[Res proto.Message](credential func(Res) string, fields ...string) option {
	return func(cmd *command) {
		cmd.show = func(res proto.Message) error {
			fmt.Fprintln(cmd.cli.stdout, credential(res.(Res)))
			printDetails(cmd.cli.stderr, res, append(fields, "warnings")...)
			cmd.cli.warn(res)
			return nil
		}
		cmd.brief = func(res proto.Message) string { return strings.ReplaceAll(credential(res.(Res)), "\n", "\t") }
	}
}

// warn prints the warnings of a message that can have some.
func (c *cli) warn(m proto.Message) {
	if warned, ok := m.(interface{ GetWarnings() []string }); ok {
		for _, warning := range warned.GetWarnings() {
			fmt.Fprintln(c.stderr, "warning:", escape(warning))
		}
	}
}
