package main

import (
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/platform/cli"
)

const maxTokenBytes = 1 << 10

func enrolCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "enrol URL --token TOKEN --dir FOLDER",
		Aliases: []string{"enroll"},
		Short:   "Join a site, with a token from 'ringfence device token'",
		Long: `Trade a one-time token for this device's certificate, and write its settings.
URL is the workstation's intake port. The token names the site's authority, and
is sent to no other server.`,
		Example: `  ringfence-edge enrol https://workstation.example:8444 --token rfe1_... --dir /etc/ringfence-edge --data-dir /srv/ringfence/data`,
		Args:    cobra.ExactArgs(1),
	}
	var enrolment edge.Enrolment
	flags := command.Flags()
	flags.StringVar(&enrolment.Token, "token", "", "the `token`, or - to read it from standard input (required)")
	flags.StringVar(&enrolment.Dir, "dir", "", "the `folder` for the key, the certificates and edge.toml (required)")
	flags.StringVar(&enrolment.DataDir, "data-dir", "", "the `folder` for the spool, on LUKS2 (default FOLDER/data)")
	flags.BoolVar(&enrolment.AllowUnencrypted, "allow-unencrypted", false, "waive LUKS2 in the new settings, which is audited")
	cli.Require(command, "token", "dir")
	command.RunE = func(command *cobra.Command, args []string) error {
		if enrolment.URL = args[0]; enrolment.Token == "-" {
			token, _ := io.ReadAll(io.LimitReader(command.InOrStdin(), maxTokenBytes)) // half a token is refused as such
			enrolment.Token = string(token)
		}
		device, err := edge.Enrol(command.Context(), enrolment)
		if err == nil {
			fmt.Fprintf(command.OutOrStdout(), "Enrolled as device %s. Next:\n\n  ringfence-edge doctor --config %[2]s\n  ringfence-edge run --config %[2]s\n",
				device, filepath.Join(enrolment.Dir, "edge.toml"))
		}
		return err
	}
	return command
}
