package main

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/cli"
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
		out, findings := command.OutOrStdout(), edge.Diagnose(command.Context(), cfg)
		for _, finding := range findings {
			if *asJSON {
				if err := json.NewEncoder(out).Encode(finding); err != nil {
					return err
				}
				continue
			}
			fmt.Fprintf(out, "%-4s  %-11s  %s\n", finding.Result, finding.Check, finding.Detail)
			if finding.Next != "" {
				fmt.Fprintf(out, "%19s%s\n", "", finding.Next)
			}
		}
		if slices.ContainsFunc(findings, func(finding edge.Finding) bool { return finding.Result == "fail" }) {
			return cli.ErrReported
		}
		return nil
	}
	return command
}
