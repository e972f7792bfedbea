package privacycmd

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/wire"
)

func gatesCommand() *cobra.Command {
	g := apicommand.NewCommands("gates", "Say whether the gates are open, and reopen them after a restore", `  ringfence gates
  ringfence gates reopen`)
	g.Args, g.RunE = cobra.NoArgs, g.Runner(0, func(c apicommand.Call) error {
		var gates wire.Gates
		if err := c.Do(http.MethodGet, "/v1/gates", nil, &gates); err != nil {
			return err
		}
		out := c.OutOrStdout()
		if !gates.Open {
			fmt.Fprintf(out, "The gates are shut, so nothing is sent out or deleted: %s.\nNext: %s.\n", gates.Reason.Why, gates.Reason.Next)
			if gates.AdminsOnly {
				fmt.Fprintln(out, "Meanwhile only admins are admitted, and the edges keep their captures.")
			}
			return cli.ErrReported
		}
		if fmt.Fprintln(out, "The gates are open."); !gates.Copied {
			fmt.Fprintln(out, "Ring 2 does not have its copy of the latest decisions yet.")
		}
		return nil
	})
	g.Add("reopen", "Open the gates, on your word that every withdrawal, hold, revocation and erasure is on record", 0, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodPost, "/v1/gates/reopen", nil, nil), "The gates are open.")
	})
	return g.Command
}
