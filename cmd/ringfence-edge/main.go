// Ringfence-edge runs on the capture device.
package main

import (
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/cli"
)

const example = `  ringfence-edge run --config site/edge/edge.toml
  RINGFENCE_EDGE_WATCH_FOLDER=/srv/scanner ringfence-edge run --config site/edge/edge.toml`

func main() {
	run := &cobra.Command{
		Use:   "run",
		Short: "Capture and upload until stopped",
		Long: `Capture from the watched folder and the DICOM port, seal each capture into the
spool, and upload it. A capture is deleted from the spool only on the
workstation's receipt. 'ringfenced init' makes the settings file.`,
		Example: example,
		Args:    cobra.NoArgs,
	}
	settings := cli.SettingsFlag(run)
	run.RunE = func(command *cobra.Command, _ []string) error {
		cfg, err := edge.LoadConfig(*settings)
		if err != nil {
			return err
		}
		log, err := cli.Daemon(command, cfg.LogLevel)
		if err != nil {
			return err
		}
		return edge.Run(command.Context(), cfg, log)
	}

	root := &cobra.Command{Use: "ringfence-edge", Short: "Ringfence on the capture device", Example: example}
	root.AddCommand(run)
	cli.Main(root)
}
