// Ringfence-edge runs on the capture device.
package main

import (
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/internal/daemon"
	"github.com/ringfence/ringfence/cmd/ringfence-edge/internal/deskcmd"
	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/platform/cli"
)

// heapTarget has the collector work harder as the edge nears the memory that a small box can spare.
const heapTarget = 40 << 20

func main() {
	root := &cobra.Command{
		Use:   "ringfence-edge",
		Short: "Ringfence on the capture device",
		Example: `  ringfence-edge enrol https://workstation.example:8444 --token rfe1_... --dir /etc/ringfence-edge
  ringfence-edge doctor --config /etc/ringfence-edge/edge.toml
  ringfence-edge run --config /etc/ringfence-edge/edge.toml`,
	}
	root.AddCommand(runCommand(), enrolCommand(), doctorCommand(), volumeCommand(), accountCommand(), tokenCommand(), deskcmd.Command())
	cli.Main(root)
}

func runCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "run",
		Short: "Capture and upload until stopped",
		Long: `Capture from scanners, a folder, cameras and sensors, encrypt each capture into the
spool, and upload it. A capture is deleted from the spool only when the
workstation confirms that it has it. 'ringfence-edge enrol' makes the settings file.`,
		Example: `  ringfence-edge run --config site/edge/edge.toml
  RINGFENCE_EDGE_WATCH_FOLDER=/srv/scanner ringfence-edge run --config site/edge/edge.toml`,
		Args: cobra.NoArgs,
	}
	settings := cli.SettingsFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		cfg, err := edge.LoadConfig(*settings)
		if err != nil {
			return err
		}
		log, err := daemon.Prepare(command, cfg.LogLevel)
		if err != nil {
			return err
		}
		if os.Getenv("GOMEMLIMIT") == "" {
			debug.SetMemoryLimit(heapTarget)
		}
		return edge.Run(command.Context(), cfg, log)
	}
	return command
}
