package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cloud"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/checkup"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/workstation"
)

func doctorCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "doctor [workstation|cloud]",
		Short: "Check each service that a role's settings name, and audit its buckets",
		Long: `Check the certificate, the keys, the stores and the other services of a workstation, or
of a cloud worker. Of each bucket it reads public access, versioning, object lock and
encryption. Without --write it changes nothing. It may run beside the role, and exits 1
if a check fails.`,
		Example:   "  ringfenced doctor --config site/workstation/workstation.toml\n  ringfenced doctor cloud --config site/cloud/cloud.toml",
		Args:      cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs),
		ValidArgs: []string{"workstation", "cloud"},
	}
	settings := cli.SettingsFlag(command)
	asJSON := command.Flags().Bool("json", false, "print a line of JSON for each check")
	deep := command.Flags().Bool("deep", false, "also compare a workstation's catalog with its keys and stores, and name each orphan and each loss")
	write := command.Flags().Bool("write", false, "also try a write to each store and backup, and remove it again; missing buckets are made")
	command.RunE = func(command *cobra.Command, args []string) error {
		ofCloud, ofWorkstation := cloud.Diagnose, workstation.Diagnose
		if *write {
			ofCloud, ofWorkstation = cloud.DiagnoseWriting, workstation.DiagnoseWriting
		}
		quiet := safelog.Discard()
		quiet.CaptureStd()
		flow.CaptureLogs(quiet)
		var found checkup.List
		if slices.Contains(args, "cloud") || len(args) == 0 && filepath.Base(*settings) == "cloud.toml" {
			cfg, err := cloud.LoadConfig(*settings)
			if err != nil {
				return err
			}
			found = ofCloud(command.Context(), cfg)
		} else {
			cfg, err := workstation.LoadConfig(*settings)
			if err != nil {
				return err
			}
			if found = ofWorkstation(command.Context(), cfg); *deep {
				found = append(found, workstation.Reconcile(command.Context(), cfg)...)
			}
		}
		if !found.Print(command.OutOrStdout(), *asJSON) {
			return cli.ErrReported
		}
		return nil
	}
	return command
}

func renewCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "renew [CERT.pem...]",
		Short: "Renew the workstation's certificate, and those of cloud workers",
		Long: `Renew the workstation's certificate, and each other certificate of this site that is named,
in place and for the same key. Copy a cloud worker's back to it, and start the roles again.`,
		Example: "  ringfenced renew --config site/workstation/workstation.toml site/cloud/cert.pem",
	}
	settings := cli.SettingsFlag(command)
	command.RunE = func(command *cobra.Command, others []string) error {
		cfg, err := workstation.LoadConfig(*settings)
		if err != nil {
			return err
		}
		credentials, self, err := cfg.TLS.LoadAs(pki.RoleWorkstation)
		if err != nil {
			return err
		}
		roots, stop, err := vault.Open(cfg.Keyring)
		if err != nil {
			return err
		}
		defer stop() //nolint:errcheck // It only ends the renewal of a token.
		secrets, err := sitekeys.Open(cfg.SiteKeysFile, roots, self.Tenant)
		if err != nil {
			return err
		}
		authority, err := secrets.OpenAuthority(cfg.AuthorityKeyFile, credentials.CA)
		for _, path := range append([]string{cfg.TLS.Certificate}, others...) {
			var until time.Time
			if err == nil {
				until, err = authority.RenewFile(path)
			}
			if err == nil {
				fmt.Fprintf(command.OutOrStdout(), "%s is now valid until %s.\n", path, until.Format(time.DateOnly))
			}
		}
		return err
	}
	return command
}
