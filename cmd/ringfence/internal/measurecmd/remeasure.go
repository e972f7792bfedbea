package measurecmd

import (
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
)

const pollEvery = 300 * time.Millisecond

// Remeasure returns the command "remeasure".
func Remeasure() *cobra.Command {
	command, workstation := apicommand.Group("remeasure", "Measure again what earlier methods or an earlier model have measured",
		"  ringfence remeasure --count\n  ringfence remeasure")
	command.Long = `Send through the gate again each capture in Ring 2 that an earlier method, or an
earlier version of the model, has measured. New captures are not kept waiting.
It can be stopped at any time, and goes on from there when it is run again.

` + apicommand.Help
	command.Args = cobra.NoArgs
	countOnly := command.Flags().Bool("count", false, "say how many captures that is, and start nothing")
	command.RunE = func(command *cobra.Command, _ []string) error {
		call := func(method, path string, answer any) error {
			return workstation.Call(command, method, path, nil, answer)
		}
		var left wire.Remeasuring
		var before, after wire.Status
		if err := call(http.MethodGet, "/v1/remeasuring", &left); err != nil {
			return err
		}
		out, total := command.OutOrStdout(), left.Outdated+left.UnderWay+left.Failed
		if *countOnly || total == 0 {
			fmt.Fprintf(out, "Captures to measure again: %d\n", total)
			tellArchived(out, left)
			return nil
		}
		err := call(http.MethodGet, "/v1/status", &before)
		bar := cli.Progress{Out: out, Animate: cli.IsTerminal(out), Counts: "captures measured again"}
		for path := "/v1/remeasuring?retry=true"; err == nil; path = "/v1/remeasuring" {
			if err = call(http.MethodPost, path, &left); err == nil {
				if bar.Draw(total-left.Outdated-left.UnderWay-left.Failed, total); left.Outdated+left.UnderWay == 0 {
					break
				}
				if !task.Sleep(command.Context(), pollEvery) {
					err = errStopped
				}
			}
		}
		if bar.Finish(); err == nil {
			err = call(http.MethodGet, "/v1/status", &after)
		}
		if err != nil {
			return err
		}
		if tellArchived(out, left); after.Held > before.Held {
			fmt.Fprintf(out, "Captures that the gate has held meanwhile: %d. They are in the held queue.\n", after.Held-before.Held)
		}
		if left.Failed > 0 {
			return errFailed.With("captures", left.Failed)
		}
		return nil
	}
	return command
}

var (
	errStopped = fault.New("interrupted", "stopped before the end; nothing is lost", "run it again to go on")
	errFailed  = fault.New("remeasure_failed", "some captures could not be measured again, and keep the measures that they had",
		"mend the cause that 'ringfence explain' and the workstation's log give, and run it again")
)

func tellArchived(out io.Writer, left wire.Remeasuring) {
	if left.Archived > 0 {
		fmt.Fprintf(out, "Captures that are in the archive, and keep their measures until they are restored: %d\n", left.Archived)
	}
}
