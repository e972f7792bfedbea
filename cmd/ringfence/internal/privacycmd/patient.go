package privacycmd

import (
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const identityHelp = `The patient is read from standard input, as JSON with any of "id", "issuer", "name",
"birth_date" and "postcode".`

func patientPath(id rings.ID, rest string) string { return "/v1/patients/" + id.String() + rest }

func patientCommand() *cobra.Command {
	g := apicommand.NewCommands("patient", "Find, import, merge, export and erase patients", `  ringfence patient find    # then type {"name": "Doe"} and Ctrl-D
  ringfence patient import patients.csv --dry-run
  ringfence patient disclosures ID disclosures.pdf`)
	g.Add("find", "Find patients by id, name or birth date", 0, findPatients).Long = identityHelp
	g.Add("add", "Find the matching patient, or register a new one", 0, func(c apicommand.Call) error {
		var registration wire.Registration
		err := withIdentity(c, http.MethodPost, "/v1/patients", &registration)
		return c.Say(err, "%s %s", registration.Patient, registration.Outcome)
	}).Long = identityHelp
	g.Add("correct ID", "Replace a patient's identifiers", 1, func(c apicommand.Call) error {
		return c.Say(withIdentity(c, http.MethodPut, patientPath(c.IDs[0], "/identity"), nil), "Corrected.")
	}).Long = identityHelp
	g.Add("show ID", "Show a patient's records, consents, holds and captures", 1, showPatient)
	g.Add("review", "List the provisional patients, and their possible matches", 0, listReviews)
	g.Add("merge ID INTO", "Merge the first patient into the second; the stricter consent applies", 2, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodPost, patientPath(c.IDs[0], "/merge"), wire.Merge{Into: c.IDs[1]}, nil), "Merged. 'ringfence patient unmerge %s' undoes it.", c.IDs[0])
	})
	g.Add("unmerge ID", "Make a merged record a patient of its own again", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodPost, patientPath(c.IDs[0], "/unmerge"), nil, nil), "Unmerged.")
	})
	g.Add("confirm ID", "Confirm that a provisional patient is not a duplicate", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodPost, patientPath(c.IDs[0], "/confirm"), nil, nil), "Confirmed.")
	})
	g.Add("export ID FILE.zip", "Save a copy of all a patient's data, unencrypted", 1, func(c apicommand.Call) error {
		return c.Say(save(c, c.Words[1], patientPath(c.IDs[0], "/export")), "Saved. The file is not encrypted: hand it over safely, and delete your copy.")
	})
	g.Add("fhir ID FILE.json", "Save a patient's clinical record as a FHIR R4 bundle, unencrypted", 1, func(c apicommand.Call) error {
		return c.Say(save(c, c.Words[1], patientPath(c.IDs[0], "/fhir")), "Saved. The file is not encrypted: hand it over safely, and delete your copy.")
	})
	addImport(g, "patients", "patient_id, issuer, name (or family_name and given_name), birth_date and postcode")
	addDisclosures(g)
	addErase(g)
	return g.Command
}

func withIdentity(c apicommand.Call, method, path string, answer any) error {
	var identity wire.PatientIdentity
	if err := wire.DecodeTyped(c.InOrStdin(), &identity); err != nil {
		return err
	}
	return c.Do(method, path, identity, answer)
}

func patientTable(c apicommand.Call) apicommand.Table {
	return c.Table("PATIENT", "ID", "ISSUER", "NAME", "BORN", "POSTCODE", "NOTE")
}

func patientRow(t apicommand.Table, p wire.PatientRecord, note string) {
	switch {
	case note != "":
	case !p.MergedInto.IsZero():
		note = "merged into " + p.MergedInto.String()
	case p.Provisional:
		note = strings.TrimSpace("provisional " + string(p.Doubt))
	}
	t.Row(p.ID, p.Identity.ID, p.Identity.Issuer, p.Identity.Name, p.Identity.BirthDate, p.Identity.Postcode, note)
}

func findPatients(c apicommand.Call) error {
	var found []wire.PatientRecord
	if err := withIdentity(c, http.MethodPost, "/v1/patients/search", &found); err != nil {
		return err
	}
	t := patientTable(c)
	for _, patient := range found {
		patientRow(t, patient, "")
	}
	return t.Flush()
}

func showPatient(c apicommand.Call) error {
	var person wire.Person
	if err := c.Do(http.MethodGet, patientPath(c.IDs[0], ""), nil, &person); err != nil {
		return err
	}
	t := patientTable(c)
	for _, record := range append([]wire.PatientRecord{person.PatientRecord}, person.Merged...) {
		patientRow(t, record, "")
	}
	t.Row()
	consentRows(t, person.Consents)
	for i, d := range person.Delegations {
		if i == 0 {
			t.Row()
			t.Row("DELEGATION", "ROLE", "NAME", "IN FORCE", "THROUGH")
		}
		t.Row(d.ID, d.Role, d.Name, d.InForce, lastDay(d.Until))
	}
	for _, hold := range person.Holds {
		t.Row()
		t.Row("Under legal hold " + hold.String())
	}
	t.Row()
	t.Row("CAPTURE", "TAKEN (UTC)", "STATE", "RING 1", "WHY")
	for _, capture := range person.Captures {
		t.Row(capture.ID, capture.Taken, capture.State, map[bool]string{false: "workstation", true: "archive"}[capture.Archived], capture.Reason)
	}
	return t.Flush()
}

func listReviews(c apicommand.Call) error {
	const pageSize = 100
	t := patientTable(c)
	for after, more := (rings.ID{}), true; more; {
		var page []wire.MergeReview
		if err := c.Do(http.MethodGet, fmt.Sprintf("/v1/merge-reviews?limit=%d&after=%s", pageSize, after), nil, &page); err != nil {
			return err
		}
		for _, review := range page {
			patientRow(t, review.PatientRecord, "")
			for _, candidate := range review.Candidates {
				patientRow(t, candidate.PatientRecord, "  possible match: same "+strings.Trim(fmt.Sprint(candidate.Agrees), "[]"))
			}
			after = review.ID
		}
		more = len(page) == pageSize
	}
	return t.Flush()
}

var errFormat = fault.New("bad_format", "the file's name must end in .csv or .pdf", "")

func addDisclosures(g apicommand.Commands) {
	var from, until time.Time
	command := g.Add("disclosures ID FILE", "Save who received a patient's data and on what legal basis, as .csv or .pdf", 1, func(c apicommand.Call) error {
		query := url.Values{"format": {strings.TrimPrefix(strings.ToLower(filepath.Ext(c.Words[1])), ".")}}
		if format := query.Get("format"); format != "csv" && format != "pdf" {
			return cli.Usage(errFormat)
		}
		for name, day := range map[string]time.Time{"from": from, "until": until} {
			if !day.IsZero() {
				query.Set(name, day.Format(time.RFC3339))
			}
		}
		return c.Say(save(c, c.Words[1], patientPath(c.IDs[0], "/disclosures?"+query.Encode())), "Saved.")
	})
	command.Flags().Var(dateFlag{into: &from}, "from", "the first day (default six years back)")
	command.Flags().Var(dateFlag{&until, true}, "until", "the last day (default today)")
}
