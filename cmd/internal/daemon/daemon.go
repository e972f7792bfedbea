// Package daemon readies a process that will hold keys and PHI.
package daemon

import (
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/policy/safelog"
)

// Prepare forbids core dumps, and returns the logger, on stderr, through which all else is made to pass.
func Prepare(command *cobra.Command, level safelog.Level) (*safelog.Logger, error) {
	log := safelog.New(command.ErrOrStderr(), level)
	log.CaptureStd()
	return log, hardware.ForbidCoreDumps()
}
