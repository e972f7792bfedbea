package devicecmd

import (
	"fmt"
	"net/http"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const pageSize = 1000

// Capture returns "ringfence capture".
func Capture() *cobra.Command {
	command, station := apicommand.Group("capture", "Name the patient of photos and readings that came without one", `  ringfence capture unassigned
  ringfence capture assign ID...   # then type {"id": "00123"} and Ctrl-D`)
	w := workstation{station}
	command.AddCommand(w.assignCommand(),
		&cobra.Command{Use: "unassigned", Short: "List the captures that wait for a patient, oldest first", Args: cobra.NoArgs, RunE: w.listUnassigned})
	return command
}

func (w workstation) listUnassigned(command *cobra.Command, _ []string) error {
	var waiting []wire.Capture
	for after, more := (rings.ID{}), true; more; {
		var page []wire.Capture
		if err := w.Call(command, http.MethodGet, fmt.Sprintf("/v1/captures?state=held&limit=%d&after=%s", pageSize, after), nil, &page); err != nil {
			return err
		}
		for _, capture := range page {
			if after = capture.ID; capture.Reason.Code == wire.ReasonAwaitingPatient {
				waiting = append(waiting, capture)
			}
		}
		more = len(page) == pageSize
	}
	slices.SortStableFunc(waiting, func(a, b wire.Capture) int { return a.Taken.Compare(b.Taken) })
	table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CAPTURE\tKIND\tTAKEN (UTC)\tDEVICE")
	for _, capture := range waiting {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", capture.ID, capture.Kind, shown(capture.Taken), capture.Device)
	}
	return table.Flush()
}

func (w workstation) assignCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "assign ID...", Short: "Give captures to a patient, all or none", Args: cobra.RangeArgs(1, wire.MaxAssigned),
		Long: `Give captures to a patient, all or none. A shell keeps its history on disk, so the
patient is read from standard input, as JSON with "id" and any of "issuer", "name"
and "birth_date".`,
	}
	command.RunE = func(command *cobra.Command, args []string) error {
		var assignment wire.Assignment
		for _, arg := range args {
			id, err := apicommand.ParseID(arg)
			if err != nil {
				return err
			}
			if !slices.Contains(assignment.Captures, id) {
				assignment.Captures = append(assignment.Captures, id)
			}
		}
		if err := wire.DecodeTyped(command.InOrStdin(), &assignment.Patient); err != nil {
			return err
		}
		if err := w.Call(command, http.MethodPost, "/v1/assignments", assignment, nil); err != nil {
			return err
		}
		fmt.Fprintf(command.OutOrStdout(), "Captures assigned: %d.\n", len(assignment.Captures))
		return nil
	}
	return command
}
