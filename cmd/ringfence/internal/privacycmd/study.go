package privacycmd

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func studyCommand() *cobra.Command {
	g := apicommand.NewCommands("study", "Move, withdraw or copy a study, review those in doubt, and see what de-identification did", `  ringfence study list PATIENT
  ringfence study move STUDY PATIENT --reason wrong_patient
  ringfence study withdraw CAPTURE --reason test_capture
  ringfence study copy STUDY copy.zip --profile foi-legal --recipient "Example Legal" --grounds "Request 12"
  ringfence study report STUDY trace.pdf
  ringfence study decisions --reason HIPAA_18_EMAIL`)
	g.Add("list PATIENT", "List a patient's studies, the newest first", 1, listStudies)
	var reason string
	withReason := func(command *cobra.Command) {
		command.Flags().StringVar(&reason, "reason", "", "wrong_patient, test_capture, duplicate, unusable or not_ours (required)")
	}
	withReason(g.Add("move STUDY|CAPTURE PATIENT", "Give a study or a capture to the patient whose it is", 2, func(c apicommand.Call) error {
		return correct(c, "move", "Captures moved", reason, func(why wire.Withdrawal) any { return wire.Transfer{Patient: c.IDs[1], Withdrawal: why} })
	}))
	withReason(g.Add("withdraw STUDY|CAPTURE", "Destroy a study or a capture in every ring, permanently", 1, func(c apicommand.Call) error {
		return correct(c, "withdraw", "Captures destroyed", reason, func(why wire.Withdrawal) any { return why })
	}))
	g.Add("conflicts", "List the studies that are under two patients", 0, listContests)
	g.Add("accept STUDY", "Say that the studies which share this one's UID are each under the right patient", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodPost, "/v1/studies/"+c.IDs[0].String()+"/accept", nil, nil), "Accepted. The patients count in releases again.")
	})
	g.Add("unclaimed", "List the captures that belong to no patient, and when each will be destroyed", 0, listUnclaimed)
	addTraceCommands(g)
	return g.Command
}

var errReason = fault.New("bad_reason", "--reason is wrong_patient, test_capture, duplicate, unusable or not_ours", "")

func correct(c apicommand.Call, verb, count, reason string, order func(wire.Withdrawal) any) error {
	code, _ := parseCode(reason)
	if !slices.Contains(wire.CorrectionReasons, code) {
		return cli.Usage(errReason)
	}
	// The route takes the id of a capture too.
	var done wire.Corrected
	if err := c.Do(http.MethodPost, "/v1/studies/"+c.IDs[0].String()+"/"+verb, order(wire.Withdrawal{Reason: code}), &done); err != nil {
		return err
	}
	fmt.Fprintf(c.OutOrStdout(), "%s: %d.\n", count, done.Captures)
	if !done.Study.IsZero() {
		fmt.Fprintf(c.OutOrStdout(), "They are now in study %s.\n", done.Study)
	}
	if !done.Swept {
		fmt.Fprintln(c.OutOrStdout(), "A store could not be reached. Its old copies are deleted when it is back.")
	}
	return nil
}

func studyRow(t apicommand.Table, study wire.WorklistItem) {
	var captures int
	for _, n := range study.States {
		captures += n
	}
	t.Row(study.ID, study.Patient.ID, study.Patient.Identity.Name, study.Date, strings.Join(study.Modalities, " "), captures, study.Description)
}

var studyTitles = []any{"STUDY", "PATIENT", "NAME", "DATE", "MODALITY", "CAPTURES", "DESCRIPTION"}

func listStudies(c apicommand.Call) error {
	t := c.Table(studyTitles...)
	for query := (wire.WorklistQuery{Patient: c.IDs[0], Limit: 100}); ; {
		var page wire.Worklist
		if err := c.Do(http.MethodPost, "/v1/studies/search", query, &page); err != nil {
			return err
		}
		for _, study := range page.Items {
			studyRow(t, study)
		}
		if query.Cursor = page.NextCursor; query.Cursor == "" {
			return t.Flush()
		}
	}
}

func listContests(c apicommand.Call) error {
	var contests []wire.Contest
	if err := c.Do(http.MethodGet, "/v1/studies/conflicts", nil, &contests); err != nil || len(contests) == 0 {
		return c.Say(err, "No study is under two patients.")
	}
	t := c.Table(studyTitles...)
	for i, contest := range contests {
		if i > 0 {
			t.Row(strings.Repeat("-", 32), "-", "-", "-", "-", "-", "-")
		}
		for _, study := range contest.Studies {
			studyRow(t, study)
		}
	}
	return t.Flush()
}

func listUnclaimed(c apicommand.Call) error {
	const perPage = 1000
	t := c.Table("CAPTURE", "STUDY", "DEVICE", "TAKEN (UTC)", "DESTROYED (UTC)", "WHY")
	for after := (rings.ID{}); ; {
		var page []wire.UnclaimedCapture
		if err := c.Do(http.MethodGet, fmt.Sprintf("/v1/captures/unclaimed?limit=%d&after=%s", perPage, after), nil, &page); err != nil {
			return err
		}
		for _, capture := range page {
			t.Row(capture.ID, capture.Study, capture.Device, capture.Taken, capture.Ends, capture.Reason.Why)
			after = capture.ID
		}
		if len(page) < perPage {
			return t.Flush()
		}
	}
}
