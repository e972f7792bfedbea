package main

import (
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/setup/checkup"
)

func doctorCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "doctor",
		Short:   "Check the volume, disk, swap, core dumps, certificates, link and clock",
		Long:    "Check this machine and its links. It changes nothing, may run beside the edge, and exits 1 if a check fails.",
		Example: "  ringfence-edge doctor --config /etc/ringfence-edge/edge.toml",
		Args:    cobra.NoArgs,
	}
	settings := cli.SettingsFlag(command)
	asJSON := command.Flags().Bool("json", false, "print a line of JSON for each check")
	command.RunE = func(command *cobra.Command, _ []string) error {
		cfg, err := edge.LoadConfig(*settings)
		if err != nil {
			return err
		}
		var found checkup.List
		for _, finding := range edge.Diagnose(command.Context(), cfg) {
			found = append(found, checkup.Finding(finding))
		}
		if !found.Print(command.OutOrStdout(), *asJSON) {
			return cli.ErrReported
		}
		return nil
	}
	return command
}
