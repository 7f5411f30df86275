package cli

import (
	"context"
	"errors"
	"fmt"
	"html"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/datadir"
)

func (c *cli) status() *cobra.Command {
	return c.command("status", "Show which server is in use, and its version", rpc(c.systemClient.GetServerInfo),
		shows(func(res *v1.GetServerInfoResponse) error {
			rows := [][]string{{"server", strings.TrimSuffix(c.remote.base.String(), "/")}, {"key-from", c.remote.keySource}}
			printRows(c.stdout, append(rows, detailRows(res.ProtoReflect(), nil)...))
			return nil
		}))
}

func (c *cli) reseal() *cobra.Command {
	return c.command("reseal", "Seal every record under the first master key, so that the others can be dropped", rpc(c.systemClient.Reseal),
		shows(func(res *v1.ResealResponse) error {
			fmt.Fprintf(c.stdout, "resealed %d records\n", res.GetResealedCount())
			return nil
		}))
}

func (c *cli) backup() *cobra.Command {
	var overwrite bool
	cmd := &cobra.Command{
		Use:     "backup FILE",
		Short:   "Save a backup of a running server, sealed under its master key",
		Example: "  hallpass backup hallpass.backup",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == stdinPath || args[0] == "" {
				return usageError(cmd, "name one FILE to write")
			}
			if info, err := os.Lstat(args[0]); err == nil && !info.Mode().IsRegular() {
				return fmt.Errorf("%s is not a regular file", args[0])
			} else if err == nil && !overwrite {
				return fmt.Errorf("%s exists: pass --overwrite to replace it", args[0])
			}
			size, err := c.saveBackup(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if c.json {
				fmt.Fprintf(c.stdout, "{\n  \"size\": %s\n}\n", strconv.Quote(strconv.FormatInt(size, 10)))
			} else {
				fmt.Fprintf(c.stdout, "saved %d bytes to %s\nTo restore it you need the master key, which it does not hold.\n", size, escape(args[0]))
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&overwrite, "overwrite", false, "replace FILE if it exists")
	return cmd
}

// saveBackup gives the file its name only once it is whole and durable.
func (c *cli) saveBackup(ctx context.Context, path string) (int64, error) {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, "."+filepath.Base(path)+"-*") // Only its owner can read it.
	if err != nil {
		return 0, fmt.Errorf("cannot write in %s: %w", dir, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	defer f.Close()
	size, err := c.receiveBackup(ctx, f)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return 0, err
	}
	if err := os.Rename(f.Name(), path); err != nil || runtime.GOOS == "windows" { // Windows cannot sync a directory.
		return size, err
	}
	d, err := os.Open(dir)
	if err != nil {
		return 0, err
	}
	return size, errors.Join(d.Sync(), d.Close())
}

func (c *cli) receiveBackup(ctx context.Context, w io.Writer) (size int64, _ error) {
	stream, err := c.systemClient.Backup(ctx, &v1.BackupRequest{})
	if err != nil {
		return 0, err
	}
	defer stream.Close()
	for stream.Receive() {
		n, err := w.Write(stream.Msg().GetChunk())
		if err != nil {
			return 0, err
		}
		size += int64(n)
	}
	return size, stream.Err()
}

func (c *cli) console() *cobra.Command {
	var noOpen bool
	return c.command("console", "Open the web console, signed in", rpc(c.callerClient.CreateSession),
		help("The URL holds a key that works once, within two minutes. BROWSER names the program that opens it."),
		func(cmd *command) {
			cmd.Flags().BoolVar(&noOpen, "no-open", false, "print the URL, and open no browser")
		},
		preset("handoff", "true"),
		shows(func(res *v1.CreateSessionResponse) error {
			page := c.remote.base.JoinPath("console/").String()
			url := page + "#handoff=" + res.GetToken()
			if !noOpen && openBrowser(url) == nil {
				fmt.Fprintf(c.stderr, "Opened %s in your browser. If the console does not appear, pass --no-open.\n", page)
				return nil
			}
			fmt.Fprintln(c.stderr, "Open this within two minutes. It works once.")
			fmt.Fprintln(c.stdout, url)
			return nil
		}))
}

// writeRedirect saves a private page that leads to url. Every user of a machine
// can read a program's arguments, and could spend the key before the browser does.
func writeRedirect(url string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	path := filepath.Join(cache, "hallpass", "console.html")
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return "", err
	}
	page := `<!doctype html><meta charset="utf-8"><meta http-equiv="refresh" content="0; url=` + html.EscapeString(url) + `"><title>Hallpass</title>`
	return path, datadir.WritePrivate(path, []byte(page))
}

func openBrowser(url string) error {
	path, err := writeRedirect(url)
	if err != nil {
		return err
	}
	opener := exec.Command("xdg-open", path)
	switch browser := os.Getenv("BROWSER"); {
	case browser != "":
		opener = exec.Command(browser, path)
	case runtime.GOOS == "darwin":
		opener = exec.Command("open", path)
	case runtime.GOOS == "windows":
		opener = exec.Command("rundll32", "url.dll,FileProtocolHandler", path)
	}
	done := make(chan error, 1)
	go func() { done <- opener.Run() }()
	select {
	case err := <-done:
		return err
	case <-time.After(3 * time.Second):
		return nil // It is the browser itself, and stays.
	}
}
