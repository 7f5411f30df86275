package cli

import (
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
)

func (c *cli) image() *cobra.Command {
	hash, protection := arg("HASH", "hash"), rpc(c.imageClient.SetImageProtection)
	deletePrevious := flag("delete-previous", "delete_previous", "delete the present hash, so that its URLs stop working")
	state := record("image", "hash", "content_hash", "protected", "deleted", "create_time")
	return noun("image", "Record which rokka images are protected",
		c.command("register", "Print the image hash for a hash of some content", rpc(c.imageClient.RegisterImage),
			example(`hallpass image register "$(sha1sum < cat.jpg | cut -c 1-40)" --protected`),
			arg("CONTENT-HASH", "content_hash"),
			flag("protected", "protected", "it needs a signed URL"),
			issues("image.hash")),
		c.command("import", "Mark an existing rokka hash as protected", rpc(c.imageClient.ImportImage), hash, state),
		c.command("protect", "Print an image's protected hash", protection, hash,
			preset("protected", "true"), deletePrevious, issues("image.hash")),
		c.command("unprotect", "Print an image's unprotected hash", protection, hash,
			preset("protected", "false"), deletePrevious, issues("image.hash")),
		c.command("show", "Show an image, by its hash or six or more digits of it", rpc(c.imageClient.GetImage), hash, state),
		c.command("list", "List images", rpc(c.imageClient.ListImages),
			lists("images", "hash", "protected", "deleted", created)),
		c.command("delete", "Delete an image hash", rpc(c.imageClient.DeleteImage), hash,
			confirms("refuse every URL of the image %q", "hash"), says("deleted")),
		c.command("check-original", "Check that a user may download an image's original", rpc(c.imageClient.CheckOriginal), hash,
			flag("role", "roles", "the user's rokka roles, such as sourceimages:read"), checks()))
}

func (c *cli) stack() *cobra.Command {
	name := arg("NAME", "name")
	return noun("stack", "Record which rokka stacks are protected",
		c.command("put", "Create or overwrite a stack", rpc(c.imageClient.PutStack), name,
			flag("protected", "protected", "it needs a signed URL"),
			flag("overwrite", "overwrite", "replace a stack of that name"),
			record("stack", "name", "protected", "create_time")),
		c.command("list", "List stacks", rpc(c.imageClient.ListStacks), lists("stacks", "name", "protected", created)),
		c.command("delete", "Delete a stack", rpc(c.imageClient.DeleteStack), name,
			confirms("delete the stack %q, and any protection that it has", "name"), says("deleted")))
}

// record prints the named fields of the response's message at parent, even those that are false.
func record(parent string, names ...string) option {
	return func(cmd *command) {
		var fields []field
		for _, name := range names {
			fields = append(fields, cmd.responseField(parent+"."+name))
		}
		cmd.show = func(res proto.Message) error {
			var rows [][]string
			for _, f := range fields {
				if text := f.text(res); text != "" {
					rows = append(rows, []string{hyphenate(f.last().Name()), text})
				}
			}
			printRows(cmd.cli.stdout, rows)
			return nil
		}
	}
}
