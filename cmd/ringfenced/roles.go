package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cloud"
	"github.com/ringfence/ringfence/internal/cli"
	"github.com/ringfence/ringfence/internal/pki"
	"github.com/ringfence/ringfence/internal/site"
	"github.com/ringfence/ringfence/workstation"
)

func workstationCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "workstation",
		Short: "Take captures from edges, keep Ring 1, and run the gate to Ring 2",
		Example: `  ringfenced workstation --config site/workstation/workstation.toml
  RINGFENCE_WORKSTATION_LOG_LEVEL=debug ringfenced workstation --config site/workstation/workstation.toml`,
		Args: cobra.NoArgs,
	}
	settings := cli.SettingsFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		cfg, err := workstation.LoadConfig(*settings)
		if err != nil {
			return err
		}
		log, err := daemon(command, cfg.LogLevel)
		if err != nil {
			return err
		}
		return workstation.Run(command.Context(), cfg, log)
	}
	return command
}

func cloudCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "cloud",
		Short: "Build tables from Ring 2, and publish releases to Ring 3",
		Example: `  ringfenced cloud --config site/cloud/cloud.toml
  RINGFENCE_CLOUD_RELEASE_K=20 ringfenced cloud --config site/cloud/cloud.toml`,
		Args: cobra.NoArgs,
	}
	settings := cli.SettingsFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		cfg, err := cloud.LoadConfig(*settings)
		if err != nil {
			return err
		}
		log, err := daemon(command, cfg.LogLevel)
		if err != nil {
			return err
		}
		return cloud.Run(command.Context(), cfg, log)
	}
	return command
}

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "init FOLDER",
		Short: "Make the keys, certificates and settings files of a new site",
		Example: `  ringfenced init site
  ringfenced init site --host workstation.clinic.example`,
		Args: cobra.ExactArgs(1),
	}
	host := command.Flags().String("host", "", "the `name` or address at which other machines reach the workstation (default loopback)")
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := site.Create(args[0], *host); err != nil {
			return err
		}
		made := site.Site(args[0])
		fmt.Fprintf(command.OutOrStdout(), "Made a site. Start its roles, in any order:\n\n"+
			"  ringfenced workstation --config %s\n  ringfenced cloud --config %s\n  ringfence-edge run --config %s\n\n"+
			"The API tokens and the audit key are in %s.\n"+
			"Back up the workstation's folder: without its keys, Ring 1 cannot be opened.\n",
			made.Settings(pki.RoleWorkstation), made.Settings(pki.RoleCloud), made.Settings(pki.RoleEdge), made.AccessFile())
		if *host != "" {
			fmt.Fprintln(command.OutOrStdout(), "The workstation listens on loopback until you change each 'listen' in its settings.")
		}
		return nil
	}
	return command
}
