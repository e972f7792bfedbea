// Package auditcmd is the command "ringfence audit".
package auditcmd

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/wire"
)

type workstation struct{ *apicommand.Workstation }

// Command returns the command and those below it.
func Command() *cobra.Command {
	command, station := apicommand.Group("audit", "Search, export and verify the audit log", `  ringfence audit list --type Share --from 2030-01-01
  ringfence audit export > audit.jsonl
`+verifyExample)
	w := workstation{station}
	command.AddCommand(verifyCommand(), w.listCommand(), w.exportCommand(), w.reportCommand(),
		&cobra.Command{Use: "checkpoint", Short: "Print a signed checkpoint, against which later exports can be checked", Args: cobra.NoArgs, RunE: w.checkpoint},
		&cobra.Command{Use: "status", Short: "Show how many events are stored, signed and archived", Args: cobra.NoArgs, RunE: w.status})
	return command
}

func (w workstation) checkpoint(command *cobra.Command, _ []string) error {
	var signed wire.AuditCheckpoint
	if err := w.Call(command, http.MethodPost, "/v1/audit/checkpoints", nil, &signed); err != nil {
		return err
	}
	_, err := fmt.Fprint(command.OutOrStdout(), signed.Checkpoint)
	return err
}

func (w workstation) status(command *cobra.Command, _ []string) error {
	var status wire.AuditStatus
	if err := w.Call(command, http.MethodGet, "/v1/audit/status", nil, &status); err != nil {
		return err
	}
	place := "in a folder, which locks nothing"
	if status.Locked {
		place = "under object lock"
	}
	out := command.OutOrStdout()
	fmt.Fprintf(out, "events    %d\nsigned    %d\narchived  %d, %s\nkey       %s\n", status.Events, status.Signed, status.Archived, place, status.Key)
	for _, history := range status.OtherHistories {
		fmt.Fprintf(out, "The archive also holds a history that the log does not continue: ringfence audit export --history %s\n", history)
	}
	if status.Trouble != nil {
		fmt.Fprintf(command.ErrOrStderr(), "ringfence: the archive is behind: %s\nringfence: hint: %s\n", status.Trouble.Why, status.Trouble.Next)
		return cli.ErrReported
	}
	return nil
}
