package privacycmd

import (
	"fmt"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
)

func destinationCommand() *cobra.Command {
	g := apicommand.NewCommands("destination", "Keep the register of destinations and their agreements", `  ringfence destination list
  ringfence destination add-baa archive --recipient "Example Storage" --region us-east-1 \
      --scope ring1_archive --from 2030-01-01 --until 2032-12-31`)
	g.Add("list", "List the destinations, their agreements and what they lack", 0, listDestinations)
	g.Add("end-baa ID", "End an agreement now; nothing more is sent under it", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodDelete, "/v1/agreements/"+c.IDs[0].String(), nil, nil), "Ended.")
	})
	var terms wire.AgreementTerms
	var scopes []string
	command := g.Add("add-baa DESTINATION", "Register a business associate agreement; captures that wait for it are then sent", 0, func(c apicommand.Call) error {
		name, err := parseCode(c.Words[0])
		if err != nil {
			return err
		}
		for _, text := range scopes {
			scope, _ := parseCode(text)
			if scope != policy.ScopeArchive && scope != policy.ScopeRing2 {
				return cli.Usage(errScope)
			}
			terms.Scopes = append(terms.Scopes, scope)
		}
		var agreement wire.Agreement
		err = c.Do(http.MethodPost, "/v1/destinations/"+string(name)+"/agreements", terms, &agreement)
		return c.Say(err, "Registered as %s.", agreement.ID)
	})
	flags := command.Flags()
	flags.StringVar(&terms.Recipient, "recipient", "", "the organisation that runs it (required)")
	flags.StringVar(&terms.Address, "address", "", "its postal address, for the accounting of disclosures")
	flags.StringVar(&terms.Region, "region", "", "where the data is kept: the region that 'destination list' shows, or for a folder any text, such as on-site (required)")
	flags.StringVar(&terms.Reference, "reference", "", "where the signed agreement is filed")
	flags.StringSliceVar(&scopes, "scope", nil, "what it covers: ring1_archive, ring2 or both (required)")
	flags.Var(dateFlag{into: &terms.From}, "from", "its first day (required)")
	flags.Var(dateFlag{&terms.Until, true}, "until", "its last day (required)")
	cli.Require(command, "recipient", "region", "scope", "from", "until")
	return g.Command
}

var errScope = fault.New("bad_scope", "--scope is ring1_archive, ring2 or both", "")

func listDestinations(c apicommand.Call) error {
	var list []wire.Destination
	if err := c.Do(http.MethodGet, "/v1/destinations", nil, &list); err != nil {
		return err
	}
	t := c.Table("DESTINATION", "WHERE", "REGION", "NEEDS SCOPE", "LACKS")
	for _, d := range list {
		t.Row(d.Name, d.Location, d.Region, d.Scope, d.Lacks)
	}
	t.Row()
	t.Row("AGREEMENT", "DESTINATION", "RECIPIENT", "REGION", "SCOPES", "FROM", "THROUGH", "ENDED (UTC)")
	for _, d := range list {
		for _, a := range d.Agreements {
			t.Row(a.ID, d.Name, a.Recipient, a.Region, strings.Trim(fmt.Sprint(a.Scopes), "[]"), a.From.Format(time.DateOnly), lastDay(a.Until), a.Ended)
		}
	}
	return t.Flush()
}

func archiveCommand() *cobra.Command {
	g := apicommand.NewCommands("archive", "Send encrypted captures through the export gate, and bring them back", `  ringfence archive send --patient ID
  ringfence archive status
  ringfence archive restore CAPTURE...`)
	g.Add("status", "Count the copies, and say why some wait", 0, func(c apicommand.Call) error {
		var status wire.Exports
		if err := c.Do(http.MethodGet, "/v1/exports", nil, &status); err != nil {
			return err
		}
		t := c.Table("stored", status.Stored)
		t.Row("pending", status.Pending)
		waitRows(t, "waiting", status.Waiting)
		return t.Flush()
	})
	order := wire.ExportOrder{Destination: "archive"}
	selecting := func(use, short, path, done string, request any) *cobra.Command {
		command := g.Add(use, short, math.MaxInt, func(c apicommand.Call) error {
			var count wire.CaptureCount
			order.Captures = c.IDs
			err := c.Do(http.MethodPost, path, request, &count)
			return c.Say(err, done, count.Captures)
		})
		command.Args = cobra.MaximumNArgs(wire.MaxAssigned)
		command.Flags().Var(apicommand.TextFlag{TextUnmarshaler: &order.Patient}, "patient", "every capture of the patient with this `id`")
		return command
	}
	selecting("restore [CAPTURE...]", "Bring captures back to the workstation", "/v1/restores", "Captures restored: %d.", &order.Selection)
	selecting("send [CAPTURE...]", "Send copies now; the local ones stay until they are due", "/v1/exports",
		"Captures sent to the gate: %d. 'ringfence archive status' follows them.", &order).
		Flags().Var(apicommand.TextFlag{TextUnmarshaler: &order.Destination}, "to", "the destination's `name` (default archive)")
	return g.Command
}

func waitRows(t apicommand.Table, label string, waits []wire.Wait) {
	for _, wait := range waits {
		t.Row(label, wait.Captures, string(wait.Destination)+": "+wait.Reason.Why+" ["+string(wait.Reason.Code)+"]")
		t.Row("", "", "next: "+wait.Reason.Next)
	}
}

func explainCommand() *cobra.Command {
	g := apicommand.NewCommands("explain CAPTURE", "Say where a capture is, and what each gate decided", "  ringfence explain CAPTURE")
	g.Args, g.RunE = cobra.ExactArgs(1), g.Runner(1, explain)
	return g.Command
}

func explain(c apicommand.Call) error {
	var journey wire.Journey
	if err := c.Do(http.MethodGet, "/v1/captures/"+c.IDs[0].String()+"/journey", nil, &journey); err != nil {
		return err
	}
	t := c.Table()
	if len(journey.Places) == 0 {
		t.Row("The capture is not stored: it was a duplicate, or has been erased or destroyed.")
	} else {
		t.Row("Patient " + journey.Patient.String())
		t.Row()
		t.Row("RING", "PLACE", "STATE", "WHY")
	}
	for _, place := range journey.Places {
		if t.Row(int(place.Ring), place.Place, place.State, place.Reason); place.Reason != nil {
			t.Row("", "", "", "next: "+place.Reason.Next)
		}
	}
	t.Row()
	t.Row("TIME (UTC)", "GATE OR ACTION", "TO", "OUTCOME", "BY", "LEGAL BASIS")
	for _, step := range journey.Steps {
		var grounds any = step.Reason
		if step.Reason == nil && !step.Agreement.IsZero() {
			if grounds = "BAA " + step.Agreement.String(); !step.Consent.IsZero() {
				grounds = fmt.Sprint(grounds, ", consent ", step.Consent)
			}
		}
		by := string(step.Actor.Kind)
		if step.Actor.Kind == policy.ActorUser {
			by += " " + step.Actor.ID.String()
		}
		t.Row(step.Time, step.What, step.Destination, step.Outcome, by, grounds)
	}
	return t.Flush()
}
