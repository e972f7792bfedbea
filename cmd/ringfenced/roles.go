package main

import (
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cloud"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/workstation"
)

// cloudHeapTarget has the collector work harder, before a worker's heap and the program itself come to 300 MB.
const cloudHeapTarget = 128 << 20

// workstationGCPercent keeps the heap close to what is in use. A fixed target would slow the largest images to a crawl.
const workstationGCPercent = 60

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
		log, err := prepare(command, cfg.LogLevel)
		if err != nil {
			return err
		}
		if os.Getenv("GOGC") == "" {
			debug.SetGCPercent(workstationGCPercent)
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
		log, err := prepare(command, cfg.LogLevel)
		if err != nil {
			return err
		}
		if os.Getenv("GOMEMLIMIT") == "" {
			debug.SetMemoryLimit(cloudHeapTarget)
		}
		return cloud.Run(command.Context(), cfg, log)
	}
	return command
}
