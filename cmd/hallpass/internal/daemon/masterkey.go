package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/hallpass/hallpass/server"
	"github.com/hallpass/hallpass/store/sealed"
	"github.com/hallpass/hallpass/store/vault"
)

func masterKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "master-key",
		Short: "Make, read or drop a master key",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		&cobra.Command{
			Use:   "generate",
			Short: "Print a new master key",
			Args:  cobra.NoArgs,
			Run:   func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), sealed.GenerateKey()) },
		},
		withSettings(&cobra.Command{
			Use:   "export",
			Short: "Print the master key that is kept in Vault, without which no backup opens",
		}, false, exportMasterKey),
		withSettings(&cobra.Command{
			Use:   "forget",
			Short: "Destroy the master key that is kept in Vault, once --master-key-file opens everything",
		}, false, forgetMasterKey),
	)
	return cmd
}

func exportMasterKey(cmd *cobra.Command, s *settings, _ []string) error {
	s.Store, s.MasterKey, s.MasterKeyFile = server.StoreVault, "", ""
	bare, err := s.OpenBare(cmd.Context(), false)
	if err != nil {
		return err
	}
	defer bare.Close()
	text, _, err := s.MasterKeyText(cmd.Context(), bare, false)
	if err == nil {
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", bytes.TrimSpace(text))
	}
	return err
}

func forgetMasterKey(cmd *cobra.Command, s *settings, _ []string) error {
	if s.MasterKey == "" && s.MasterKeyFile == "" {
		return errors.New("give the key that replaces it, by --master-key-file or HALLPASS_MASTER_KEY")
	}
	s.Store = server.StoreVault
	storage, err := s.OpenStorage(cmd.Context(), false)
	if err != nil {
		return err
	}
	defer storage.Close()
	usage, err := storage.Usage()
	if err != nil {
		return err
	}
	for id, records := range usage {
		if !slices.Contains(storage.Keys.IDs(), id) {
			return fmt.Errorf("%d records are under a key that was not given: run `hallpass reseal` first", records)
		}
	}
	if err := storage.Bare.(*vault.Store).DeleteMasterKey(cmd.Context()); err != nil {
		return err
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Vault no longer holds a master key.")
	return nil
}
