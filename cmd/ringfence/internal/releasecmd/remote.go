package releasecmd

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/disclosure/release"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
)

const pollEvery = 200 * time.Millisecond

// A call is one run of a command that talks to the workstation.
type call struct {
	*cobra.Command
	workstation *apicommand.Workstation
	args        []string
}

func remoteCommand(use, short string, args int, run func(call) error) *cobra.Command {
	command, workstation := apicommand.Group(use, short, "  ringfence release "+use)
	command.Args = cobra.ExactArgs(args)
	command.RunE = func(command *cobra.Command, args []string) error { return run(call{command, workstation, args}) }
	return command
}

func remoteCommands() []*cobra.Command {
	return []*cobra.Command{
		remoteCommand("order RELEASE_FILE", "Have the cloud build a release from Ring 2, and wait until it can be approved", 1, call.order),
		remoteCommand("list", "List the latest releases from Ring 2", 0, call.list),
		remoteCommand("preview ID", "Show what an ordered release would publish", 1, call.preview),
		remoteCommand("report ID OUT.html", "Save an ordered release's report, with charts", 2, call.report),
		remoteCommand("approve ID DIGEST", "Publish the release that you previewed, which someone else ordered", 2, call.approve),
		remoteCommand("reject ID", "Reject a release that is not yet approved", 1, call.reject),
	}
}

// onRelease calls a route of the release that the first argument names.
func (c call) onRelease(method, route string, request, answer any) error {
	id, err := apicommand.ParseID(c.args[0])
	if err != nil {
		return err
	}
	return c.workstation.Call(c.Command, method, "/v1/releases/"+id.String()+route, request, answer)
}

func (c call) order() error {
	p, err := loadPlan(c.args[0])
	if err != nil {
		return err
	}
	var ordered wire.Release
	if err := c.workstation.Call(c.Command, http.MethodPost, "/v1/releases", p, &ordered); err != nil {
		return err
	}
	fmt.Fprintf(c.OutOrStdout(), "%s is ordered; waiting for a cloud worker\n", ordered.ID)
	return c.follow(ordered)
}

// follow waits until a release needs a person or has ended, and says which.
func (c call) follow(r wire.Release) error {
	for path := "/v1/releases/" + r.ID.String(); r.Stage == wire.StageBuilding || r.Stage == wire.StagePublishing; {
		task.Sleep(c.Context(), pollEvery)
		r = wire.Release{}
		if err := c.workstation.Call(c.Command, http.MethodGet, path, nil, &r); err != nil {
			return err
		}
	}
	switch {
	case r.Reason != nil:
		fmt.Fprintf(c.ErrOrStderr(), "ringfence: %s\nringfence: hint: %s\n", printable(r.Reason.Why), r.Reason.Next)
		return cli.ErrReported
	case r.Stage == "":
		fmt.Fprintf(c.OutOrStdout(), "%s is published, and signed with the key %s\n", r.ID, r.Key)
	case c.Name() == "approve":
		fmt.Fprintf(c.ErrOrStderr(), "ringfence: a withdrawal, a merge or another release changed the data, so the release was built again\n"+
			"ringfence: hint: run 'ringfence release preview %s', and approve that\n", r.ID)
		return cli.ErrReported
	default:
		fmt.Fprintf(c.OutOrStdout(), "%s awaits a second person, who starts with: ringfence release preview %[1]s\n", r.ID)
	}
	return nil
}

func (c call) list() error {
	var listed []wire.Release
	if err := c.workstation.Call(c.Command, http.MethodGet, "/v1/releases", nil, &listed); err != nil {
		return err
	}
	rows := [][]string{{"ID", "STATE", "TITLE"}}
	for _, r := range listed {
		state := string(cmp.Or(r.Stage, r.State))
		if r.Reason != nil {
			state += ": " + string(r.Reason.Code)
		}
		rows = append(rows, []string{r.ID.String(), state, cmp.Or(r.Title, "-")})
	}
	return printRows(c.Command, rows)
}

func (c call) preview() error {
	var p wire.Preview
	if err := c.onRelease(http.MethodGet, "/preview", nil, &p); err != nil {
		return err
	}
	out := c.OutOrStdout()
	fmt.Fprintln(out, printable(p.Title))
	// Of a published release whose draft is gone, there are only its own files.
	if p.Classes == 0 {
		fmt.Fprintf(out, "%d rows (k = %d), as they were published\n\n", p.Rows, p.K)
		return printRows(c.Command, append([][]string{p.Header}, p.Sample...))
	}
	summary := release.Summary{People: p.People, Rows: p.Rows, Classes: p.Classes, Smallest: p.Smallest, Loss: p.Loss, Notes: p.Notes}
	for _, column := range p.Columns {
		summary.Columns = append(summary.Columns, release.ColumnSummary(column))
	}
	printSummary(out, p.K, summary)
	fmt.Fprintln(out)
	err := printRows(c.Command, append([][]string{p.Header}, p.Sample...))
	fmt.Fprintf(out, "\nThe charts:  ringfence release report %s report.html\nTo publish:  ringfence release approve %[1]s %s\n", c.args[0], p.Digest)
	return err
}

func (c call) report() error {
	if err := checkOutput(c.args[1]); err != nil {
		return err
	}
	var page bytes.Buffer
	if err := c.onRelease(http.MethodGet, "/report", nil, &page); err != nil {
		return err
	}
	return writeFile(c.args[1], page.Bytes())
}

func (c call) approve() error {
	var approved wire.Release
	if err := c.onRelease(http.MethodPost, "/approve", wire.Approval{Digest: c.args[1]}, &approved); err != nil {
		return err
	}
	return c.follow(approved)
}

func (c call) reject() error {
	err := c.onRelease(http.MethodPost, "/reject", nil, nil)
	if err == nil {
		fmt.Fprintln(c.OutOrStdout(), c.args[0], "is rejected")
	}
	return err
}

func printRows(command *cobra.Command, rows [][]string) error {
	columns := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = printable(row[i])
		}
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	return columns.Flush()
}
