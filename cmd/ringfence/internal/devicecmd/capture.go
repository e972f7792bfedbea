package devicecmd

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const pageSize = 1000

// Capture returns "ringfence capture".
func Capture() *cobra.Command {
	g := apicommand.NewCommands("capture", "Name the patient of photos and readings that came without one", `  ringfence capture unassigned
  ringfence capture assign ID...   # then type {"id": "00123"} and Ctrl-D`)
	addAssign(g)
	g.Add("unassigned", "List the captures that wait for a patient, oldest first", 0, listUnassigned).Args = cobra.NoArgs
	return g.Command
}

func listUnassigned(c apicommand.Call) error {
	var waiting []wire.Capture
	for after, more := (rings.ID{}), true; more; {
		var page []wire.Capture
		if err := c.Do(http.MethodGet, fmt.Sprintf("/v1/captures?state=held&limit=%d&after=%s", pageSize, after), nil, &page); err != nil {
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
	table := c.Table("CAPTURE", "KIND", "TAKEN (UTC)", "DEVICE")
	for _, capture := range waiting {
		table.Row(capture.ID, capture.Kind, shown(capture.Taken), capture.Device.String())
	}
	return table.Flush()
}

func addAssign(g apicommand.Commands) {
	command := &cobra.Command{
		Use: "assign ID...", Short: "Assign captures to a patient, all or none", Args: cobra.RangeArgs(1, wire.MaxAssigned),
		Long: `Assign captures to a patient, all or none. A shell keeps its history on disk, so the
patient is read from standard input, as JSON with "id" and any of "issuer", "name"
and "birth_date".`,
	}
	command.RunE = g.Runner(wire.MaxAssigned, func(c apicommand.Call) error {
		var assignment wire.Assignment
		for _, id := range c.IDs {
			if !slices.Contains(assignment.Captures, id) {
				assignment.Captures = append(assignment.Captures, id)
			}
		}
		if err := wire.DecodeTyped(c.InOrStdin(), &assignment.Patient); err != nil {
			return err
		}
		return c.Say(c.Do(http.MethodPost, "/v1/assignments", assignment, nil), "Captures assigned: %d.", len(assignment.Captures))
	})
	g.AddCommand(command)
}
