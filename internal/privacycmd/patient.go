package privacycmd

import (
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/cli"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const identityHelp = `The patient is read from standard input, as JSON with any of "id", "issuer", "name",
"birth_date" and "postcode".`

func patientPath(id rings.ID, rest string) string { return "/v1/patients/" + id.String() + rest }

func patientCommand() *cobra.Command {
	g := newGroup("patient", "Find, import, merge, export and erase patients", `  ringfence patient find    # then type {"name": "Doe"} and Ctrl-D
  ringfence patient import patients.csv --dry-run
  ringfence patient disclosures ID disclosures.pdf`)
	g.add("find", "Find patients by id, name or birth date", 0, findPatients).Long = identityHelp
	g.add("add", "Match a patient as intake would, or make one", 0, func(c call) error {
		var registration wire.Registration
		err := c.withIdentity(http.MethodPost, "/v1/patients", &registration)
		return c.say(err, "%s %s", registration.Patient, registration.Outcome)
	}).Long = identityHelp
	g.add("correct ID", "Replace a patient's identifiers", 1, func(c call) error {
		return c.say(c.withIdentity(http.MethodPut, patientPath(c.ids[0], "/identity"), nil), "Corrected.")
	}).Long = identityHelp
	g.add("show ID", "Show a patient's records, consents, holds and captures", 1, showPatient)
	g.add("review", "List the provisional patients, and who each may be", 0, listReviews)
	g.add("merge ID INTO", "Merge the first patient into the second; the stricter consent wins", 2, func(c call) error {
		return c.say(c.do(http.MethodPost, patientPath(c.ids[0], "/merge"), wire.Merge{Into: c.ids[1]}, nil), "Merged. 'ringfence patient unmerge %s' undoes it.", c.ids[0])
	})
	g.add("unmerge ID", "Make a merged record a patient of its own again", 1, func(c call) error {
		return c.say(c.do(http.MethodPost, patientPath(c.ids[0], "/unmerge"), nil, nil), "Unmerged.")
	})
	g.add("confirm ID", "Say that a provisional patient is no one else", 1, func(c call) error {
		return c.say(c.do(http.MethodPost, patientPath(c.ids[0], "/confirm"), nil, nil), "Confirmed.")
	})
	g.add("export ID FILE.zip", "Save all that is held of a patient, in the clear", 1, func(c call) error {
		return c.say(c.save(c.args[1], patientPath(c.ids[0], "/export")), "Saved. The file is not encrypted: hand it over safely, and delete your copy.")
	})
	g.addImport("patients", "patient_id, issuer, name (or family_name and given_name), birth_date and postcode")
	g.addDisclosures()
	g.addErase()
	return g.Command
}

func (c call) withIdentity(method, path string, answer any) error {
	var identity wire.PatientIdentity
	if err := wire.DecodeTyped(c.InOrStdin(), &identity); err != nil {
		return err
	}
	return c.do(method, path, identity, answer)
}

func (c call) patientTable() table {
	return c.table("PATIENT", "ID", "ISSUER", "NAME", "BORN", "POSTCODE", "NOTE")
}

func (t table) patient(p wire.PatientRecord, note string) {
	switch {
	case note != "":
	case !p.MergedInto.IsZero():
		note = "merged into " + p.MergedInto.String()
	case p.Provisional:
		note = strings.TrimSpace("provisional " + string(p.Doubt))
	}
	t.row(p.ID, p.Identity.ID, p.Identity.Issuer, p.Identity.Name, p.Identity.BirthDate, p.Identity.Postcode, note)
}

func findPatients(c call) error {
	var found []wire.PatientRecord
	if err := c.withIdentity(http.MethodPost, "/v1/patients/search", &found); err != nil {
		return err
	}
	t := c.patientTable()
	for _, patient := range found {
		t.patient(patient, "")
	}
	return t.Flush()
}

func showPatient(c call) error {
	var person wire.Person
	if err := c.do(http.MethodGet, patientPath(c.ids[0], ""), nil, &person); err != nil {
		return err
	}
	t := c.patientTable()
	for _, record := range append([]wire.PatientRecord{person.PatientRecord}, person.Merged...) {
		t.patient(record, "")
	}
	t.row()
	t.consents(person.Consents)
	for i, d := range person.Delegations {
		if i == 0 {
			t.row()
			t.row("DELEGATION", "ROLE", "NAME", "IN FORCE", "THROUGH")
		}
		t.row(d.ID, d.Role, d.Name, d.InForce, lastDay(d.Until))
	}
	for _, hold := range person.Holds {
		t.row()
		t.row("Under legal hold " + hold.String())
	}
	t.row()
	t.row("CAPTURE", "TAKEN (UTC)", "STATE", "RING 1", "WHY")
	for _, capture := range person.Captures {
		t.row(capture.ID, capture.Taken, capture.State, map[bool]string{false: "workstation", true: "archive"}[capture.Archived], capture.Reason)
	}
	return t.Flush()
}

func listReviews(c call) error {
	const pageSize = 100
	t := c.patientTable()
	for after, more := (rings.ID{}), true; more; {
		var page []wire.MergeReview
		if err := c.do(http.MethodGet, fmt.Sprintf("/v1/merge-reviews?limit=%d&after=%s", pageSize, after), nil, &page); err != nil {
			return err
		}
		for _, review := range page {
			t.patient(review.PatientRecord, "")
			for _, candidate := range review.Candidates {
				t.patient(candidate.PatientRecord, "  may be this one: same "+strings.Trim(fmt.Sprint(candidate.Agrees), "[]"))
			}
			after = review.ID
		}
		more = len(page) == pageSize
	}
	return t.Flush()
}

var errFormat = fault.New("bad_format", "the file's name must end in .csv or .pdf", "")

func (g group) addDisclosures() {
	var from, until time.Time
	command := g.add("disclosures ID FILE", "Save who has had a patient's data and on what grounds, as .csv or .pdf", 1, func(c call) error {
		query := url.Values{"format": {strings.TrimPrefix(strings.ToLower(filepath.Ext(c.args[1])), ".")}}
		if format := query.Get("format"); format != "csv" && format != "pdf" {
			return cli.Usage(errFormat)
		}
		for name, day := range map[string]time.Time{"from": from, "until": until} {
			if !day.IsZero() {
				query.Set(name, day.Format(time.RFC3339))
			}
		}
		return c.say(c.save(c.args[1], patientPath(c.ids[0], "/disclosures?"+query.Encode())), "Saved.")
	})
	command.Flags().Var(dateFlag{into: &from}, "from", "the first day (default six years back)")
	command.Flags().Var(dateFlag{&until, true}, "until", "the last day (default today)")
}
