package privacycmd

import (
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

func retentionCommand() *cobra.Command {
	g := apicommand.NewCommands("retention", "Show and apply the rules on how long data stays where", `  ringfence retention show
  ringfence retention run --dry-run --as-of 2031-01-01`)
	g.Add("show", "Show the rules, and when they are next applied", 0, func(c apicommand.Call) error {
		var rules wire.Retention
		if err := c.Do(http.MethodGet, "/v1/retention", nil, &rules); err != nil {
			return err
		}
		t := c.Table("days on the workstation", rules.LocalDays)
		t.Row("then to", rules.Archive)
		t.Row("days in Ring 2", rules.Ring2Days)
		t.Row("least days in Ring 1", orNone(rules.MinimumDays))
		t.Row("most days in Ring 1", orNone(rules.TermDays))
		t.Row("most days unclaimed", orNone(rules.UnclaimedDays))
		t.Row("schedule (UTC)", rules.Schedule)
		t.Row("next run (UTC)", rules.NextRun)
		return t.Flush()
	})
	var order wire.RetentionOrder
	command := g.Add("run", "Apply the rules now", 0, func(c apicommand.Call) error {
		var report wire.RetentionReport
		if err := c.Do(http.MethodPost, "/v1/retention/runs", order, &report); err != nil {
			return err
		}
		t := c.Table("to the archive", report.ToArchive)
		t.Row("recalled from the archive", report.Recalled)
		t.Row("expired in Ring 2", report.Ring2Expired)
		t.Row("destroyed at the end of their term", report.TermEnded)
		t.Row("cases destroyed at the end of their term", report.CasesEnded)
		t.Row("destroyed unclaimed", report.Unclaimed)
		t.Row("kept by a legal hold", report.OnHold)
		waitRows(t, "due, but staying", report.Flagged)
		if report.DryRun {
			t.Row("This was a dry run: nothing was moved or deleted.")
		}
		if err := t.Flush(); err != nil || report.Failed == 0 {
			return err
		}
		return errUnfinished.With("captures", report.Failed)
	})
	command.Flags().BoolVar(&order.DryRun, "dry-run", false, "say what would happen, and change nothing")
	command.Flags().Var(dateFlag{into: &order.AsOf}, "as-of", "the day that a dry run plans for")
	return g.Command
}

func orNone(days int) any {
	if days == 0 {
		return "no limit"
	}
	return days
}

var errUnfinished = fault.New("retention_unfinished", "a store failed, so some work is left for the next run", "the workstation's log has the cause")

func holdCommand() *cobra.Command {
	g := apicommand.NewCommands("hold", "Place and release legal holds, which block deletion and erasure", `  ringfence hold place PATIENT    # then type what it is for, and Ctrl-D
  ringfence hold release ID`)
	g.Add("list", "List the holds", 0, func(c apicommand.Call) error {
		var holds []wire.Hold
		if err := c.Do(http.MethodGet, "/v1/holds", nil, &holds); err != nil {
			return err
		}
		t := c.Table("HOLD", "ON", "PLACED (UTC)", "RELEASED (UTC)", "FOR")
		for _, hold := range holds {
			on := "everything"
			if !hold.Target.IsZero() {
				on = hold.Target.String()
			}
			t.Row(hold.ID, on, hold.Placed, hold.Released, hold.Reference)
		}
		return t.Flush()
	})
	g.Add("place PATIENT|CAPTURE|everything", "Place a hold; what it is for is read from standard input", 0, func(c apicommand.Call) (err error) {
		var order wire.HoldOrder
		if c.Words[0] != "everything" {
			if order.Target, err = apicommand.ParseID(c.Words[0]); err != nil {
				return err
			}
		}
		reference, err := readText(c, "-", 2000)
		if order.Reference = strings.TrimSpace(reference); err == nil && order.Reference == "" {
			err = cli.Usage(errNoReference)
		}
		var hold wire.Hold
		if err == nil {
			err = c.Do(http.MethodPost, "/v1/holds", order, &hold)
		}
		return c.Say(err, "%s", hold.ID)
	})
	g.Add("release ID", "Release a hold", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodDelete, "/v1/holds/"+c.IDs[0].String(), nil, nil), "Released.")
	})
	return g.Command
}

var errNoReference = fault.New("no_reference", "a hold must say what it is for", "type that on standard input, then Ctrl-D")
