// Ringfenced runs the workstation, a cloud worker, or the demo of all roles.
package main

import (
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/internal/daemon"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/policy/safelog"
)

func main() {
	root := &cobra.Command{
		Use:   "ringfenced",
		Short: "Ringfence's servers",
		Example: `  ringfenced demo --once
  ringfenced init site
  ringfenced workstation --config site/workstation/workstation.toml`,
	}
	root.AddCommand(demoCommand(), initCommand(), workstationCommand(), cloudCommand())
	root.AddCommand(doctorCommand(), renewCommand())
	root.AddCommand(backupCommand(), restoreCommand(), moveCatalogCommand(), addWorkstationCommand())
	cli.Main(root)
}

func prepare(command *cobra.Command, level safelog.Level) (*safelog.Logger, error) {
	log, err := daemon.Prepare(command, level)
	flow.CaptureLogs(log)
	return log, err
}
