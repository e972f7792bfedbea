package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfenced/internal/sitefolder"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/workstation"
)

var errDirection = fault.New("bad_direction", "--to must be postgres or sqlite", "name the one that the catalog is to be on")

func moveCatalogCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "move-catalog",
		Short:   "Move a stopped workstation's catalog from SQLite to PostgreSQL, or back",
		Example: `  ringfenced move-catalog --config site/workstation/workstation.toml --to postgres`,
		Args:    cobra.NoArgs,
	}
	to := command.Flags().String("to", "", "the `database` to move to: postgres or sqlite (required)")
	return onWorkstation(command, func(cfg workstation.Config, _ []string) error {
		if *to != "postgres" && *to != "sqlite" {
			return cli.Usage(errDirection)
		}
		moved, err := workstation.MoveCatalog(command.Context(), cfg, *to == "postgres")
		if err != nil {
			return err
		}
		fmt.Fprintf(command.OutOrStdout(), "Moved %d rows, and read each back unchanged.\n", moved.Rows)
		if tellOfOld(command, moved.Old); *to == "sqlite" {
			fmt.Fprintln(command.OutOrStdout(), "Remove [catalog.postgres] from the settings. Erasures do not apply to the old schema, so drop it once you have checked the move.")
		}
		return nil
	})
}

func addWorkstationCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "add-workstation FOLDER",
		Short:   "Make the keys, certificate and settings of another workstation of the same tenant",
		Example: `  ringfenced add-workstation --config site/workstation/workstation.toml site/north --host north.clinic.example`,
		Args:    cobra.ExactArgs(1),
	}
	host := command.Flags().String("host", "", "the `name` or address at which other machines reach the new workstation (default loopback)")
	return onWorkstation(command, func(cfg workstation.Config, args []string) error {
		settings, _ := command.Flags().GetString("config")
		roots, stop, err := vault.Open(cfg.Keyring)
		if err != nil {
			return err
		}
		defer stop() //nolint:errcheck // It only ends the renewal of a token.
		added, err := sitefolder.AddWorkstation(args[0], *host, sitefolder.First{
			Settings: settings, TLS: cfg.TLS, SiteKeysFile: cfg.SiteKeysFile, AuthorityKeyFile: cfg.AuthorityKeyFile,
			Roots: roots, InVault: cfg.Keyring.Vault != keyring.VaultConfig{}, Temporal: cfg.Temporal.Address, TemporalListen: cfg.Temporal.Listen,
		})
		if err != nil {
			return err
		}
		fmt.Fprintf(command.OutOrStdout(), "Made the workstation %s. Check the addresses and paths in its settings, and start it:\n\n"+
			"  ringfenced workstation --config %s\n\nIts API tokens and its audit key are in %s.\n"+
			"Enrol its edges with 'ringfence device token'.\n", added.ID, added.Settings, added.AccessFile)
		return nil
	})
}
