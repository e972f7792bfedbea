package cli

import (
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/policy/safelog"
)

// Require marks flags that must be given.
func Require(command *cobra.Command, flags ...string) {
	for _, flag := range flags {
		_ = command.MarkFlagRequired(flag) // fails only for a flag that does not exist
	}
}

// SettingsFlag adds the required --config flag, and returns where its value goes.
func SettingsFlag(command *cobra.Command) *string {
	path := command.Flags().String("config", "", "the role's settings `file` (required)")
	Require(command, "config")
	return path
}

// Daemon readies a process that will hold keys and PHI: it forbids core dumps,
// and returns the logger, on stderr, through which all else is made to pass.
func Daemon(command *cobra.Command, level safelog.Level) (*safelog.Logger, error) {
	log := safelog.New(command.ErrOrStderr(), level)
	log.CaptureStd()
	return log, hardware.ForbidCoreDumps()
}
