package auditcmd

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const verifyExample = `  ringfence audit verify audit.jsonl --key "$(jq -r .audit_key data/demo.json)"`

var errOpen = fault.New("audit_file", "cannot open the file", "check its path; 'ringfence audit export' and 'checkpoint' print such files")

func verifyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify FILE --key AUDIT_KEY",
		Short: "Check an audit export, offline, against the site's public key",
		Long: `Check that no event in an export of the audit log was changed, dropped, added or
moved after the workstation signed it. FILE may be - for standard input.

With --checkpoint, also check that the log has only grown since then. That check works
even against someone who has the signing key.`,
		Example: verifyExample + "\n  ringfence audit verify audit.jsonl --key KEY --checkpoint last-year.txt",
		Args:    cobra.ExactArgs(1),
	}
	key := command.Flags().String("key", "", "the site's public audit `key` (required)")
	kept := command.Flags().StringArray("checkpoint", nil, "a `file` with an earlier checkpoint or export; may be repeated")
	cli.Require(command, "key")
	command.RunE = func(command *cobra.Command, args []string) error {
		var files []io.Reader
		for _, path := range append(args, *kept...) {
			file, err := open(command, path)
			if err != nil {
				return err
			}
			defer file.Close()
			files = append(files, file)
		}
		events, err := audit.Verify(files[0], *key, files[1:]...)
		if errors.Is(err, audit.ErrKey) {
			return cli.Usage(err)
		}
		if err != nil {
			return err
		}
		fmt.Fprintf(command.OutOrStdout(), "verified: %d events, all under a signed checkpoint\n", events)
		if len(*kept) > 0 {
			fmt.Fprintln(command.OutOrStdout(), "verified: the log has only grown since the earlier checkpoint")
		}
		return nil
	}
	return command
}

func open(command *cobra.Command, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(command.InOrStdin()), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, errOpen.About(path).Because(err)
	}
	return file, nil
}
