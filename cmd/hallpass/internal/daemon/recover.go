package daemon

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/hallpass/hallpass/internal/authority"
	"github.com/hallpass/hallpass/internal/datadir"
	"github.com/hallpass/hallpass/internal/opaque"
	"github.com/hallpass/hallpass/server"
)

func recoverCommand() *cobra.Command {
	var output string
	cmd := withSettings(&cobra.Command{
		Use:   "recover-admin",
		Short: "Make a new admin key from the store and its master key",
		Long: `Make a new admin key from the store and its master key.

On bbolt, stop the server first. Other callers stay as they are: revoke a lost
key afterwards. The audit trail records the recovery.`,
	}, false, func(cmd *cobra.Command, s *settings, _ []string) error {
		path := cmp.Or(output, filepath.Join(s.DataDir, datadir.AdminKey))
		return withAuthority(cmd.Context(), s.Config, func(a *authority.Authority) error {
			// Stored before it is saved: the file may hold a key that still works.
			key := opaque.ServiceKey.New(nil)
			if err := cmp.Or(os.MkdirAll(filepath.Dir(path), 0o700), a.RecoverAdmin(cmd.Context(), key)); err != nil {
				return err
			}
			if err := datadir.WritePrivate(path, []byte(key+"\n")); err != nil {
				return fmt.Errorf("the new key cannot be saved, so nobody has it; try again with another --output: %w", err)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Saved a new admin key to %s.\n", path)
			return nil
		})
	})
	cmd.Flags().StringVar(&output, "output", "", "`file` to save the key to (default: admin.key in the data directory)")
	return cmd
}

// withAuthority opens an existing store without serving it.
func withAuthority(ctx context.Context, config server.Config, use func(*authority.Authority) error) error {
	storage, err := config.OpenStorage(ctx, false)
	if err != nil {
		return err
	}
	defer storage.Close()
	a, err := authority.Open(ctx, storage.Store, authority.Options{Logger: config.Logger})
	if err != nil {
		return err
	}
	defer a.Close()
	a.Drain() // Sweeping and rotating are the server's business.
	return use(a)
}
