// Package auditcmd is the command "ringfence audit".
package auditcmd

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/cli"
	"github.com/ringfence/ringfence/internal/fault"
)

const example = `  ringfence audit verify audit.jsonl --key "$(jq -r .audit_key data/demo.json)"`

var errOpen = fault.New("audit_file", "cannot open the export", "save GET /v1/audit/export to a file, and name that")

// Command returns the command and those below it.
func Command() *cobra.Command {
	verify := &cobra.Command{
		Use:   "verify FILE --key AUDIT_KEY",
		Short: "Check an audit export, offline, against the site's public key",
		Long: `Check that no event in an export of the audit log was changed, dropped, added or
moved after the workstation signed it. FILE may be - for standard input.`,
		Example: example,
		Args:    cobra.ExactArgs(1),
	}
	key := verify.Flags().String("key", "", "the site's public audit `key` (required)")
	_ = verify.MarkFlagRequired("key") // fails only for a flag that does not exist
	verify.RunE = func(command *cobra.Command, args []string) error {
		export := command.InOrStdin()
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return errOpen.Because(err)
			}
			defer file.Close()
			export = file
		}
		events, err := audit.Verify(export, *key)
		if errors.Is(err, audit.ErrKey) {
			return cli.Usage(err)
		}
		if err == nil {
			fmt.Fprintf(command.OutOrStdout(), "verified: %d events, all under a signed checkpoint\n", events)
		}
		return err
	}
	command := &cobra.Command{Use: "audit", Short: "Work with the audit log", Example: example}
	command.AddCommand(verify)
	return command
}
