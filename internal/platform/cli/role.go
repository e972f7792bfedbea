package cli

import "github.com/spf13/cobra"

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
