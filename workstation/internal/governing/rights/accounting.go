package rights

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
)

// accountedYears is how far back an accounting goes unless it is asked otherwise.
const accountedYears = 6

// An Accounting says who had a patient's data, and on what grounds.
type Accounting struct {
	Patient rings.ID `json:"patient"`
	// Identity is empty once the patient has been erased.
	Identity    wire.PatientIdentity `json:"identity"`
	From        time.Time            `json:"from"`
	Until       time.Time            `json:"until"`
	Disclosures []wire.Disclosure    `json:"disclosures"`
}

// Accounting audits the read, and lists the disclosures in a span, by default the last six years.
func (d *Desk) Accounting(ctx context.Context, reader policy.Actor, id rings.ID, from, until time.Time) (Accounting, error) {
	if until.IsZero() {
		until = time.Now()
	}
	if from.IsZero() {
		from = until.AddDate(-accountedYears, 0, 0)
	}
	accounting := Accounting{Patient: id, From: from.UTC(), Until: until.UTC()}
	family, err := d.open(ctx, audit.TypeView, "accounting", reader, id)
	switch {
	case errors.Is(err, catalog.ErrErased):
		err = d.rows().Record(ctx, d.Book.Patients.Event(audit.TypeView, "accounting", reader, id))
	case err == nil:
		accounting.Patient, accounting.Identity = family[0].ID, family[0].Identity.Shown()
	}
	if err != nil {
		return accounting, err
	}
	events, err := d.events(ctx, id)
	if err != nil {
		return accounting, err
	}
	return accounting, d.account(ctx, &accounting, events)
}

func (d *Desk) account(ctx context.Context, accounting *Accounting, events []audit.Event) error {
	agreements, err := d.rows().Agreements(ctx)
	if err != nil {
		return err
	}
	consents, err := d.rows().Consents.Of(ctx, accounting.Patient)
	if err != nil {
		return err
	}
	isOthers, err := d.others(ctx, accounting.Patient)
	if err != nil {
		return err
	}
	accounting.Disclosures = []wire.Disclosure{}
	rowOf, counted := map[wire.Disclosure]int{}, map[[2]rings.ID]bool{}
	for _, event := range events {
		// What another system has reported is its own to account for.
		if event.Outcome != policy.OutcomeAllowed || !event.Payload.Received.IsZero() || event.Time.Before(accounting.From) || !event.Time.Before(accounting.Until) {
			continue
		}
		kind, disclosed := disclosureOf(event, d.NameOf(event.Actor.ID), agreements, consents)
		if event.Subtype == eventHandover {
			if kind, err = d.handoverOf(ctx, event); err != nil {
				return err
			}
			disclosed = true
		}
		about := slices.DeleteFunc(slices.Collect(event.Each()), isOthers)
		if !disclosed || len(about) == 0 {
			continue
		}
		i, known := rowOf[kind]
		if !known {
			i, rowOf[kind], kind.Event = len(accounting.Disclosures), len(accounting.Disclosures), event.ID
			accounting.Disclosures = append(accounting.Disclosures, kind)
		}
		// A step that was repeated, or a record and its maps, is one capture.
		for _, each := range about {
			if key := [2]rings.ID{accounting.Disclosures[i].Event, each.Target.ID}; !counted[key] {
				counted[key] = true
				accounting.Disclosures[i].Count++
			}
		}
	}
	return nil
}

// others returns a test for an event about a capture that, after a move, is not this person's.
func (d *Desk) others(ctx context.Context, patient rings.ID) (func(audit.Event) bool, error) {
	family, err := d.rows().Family(ctx, patient)
	captures, capturesErr := d.rows().CapturesOf(ctx, patient)
	moves, movesErr := d.rows().CorrectionsOf(ctx, patient)
	isTheirs := map[rings.ID]bool{} // absent for what no move has touched
	for _, k := range moves {
		if !k.MovedTo.IsZero() {
			isTheirs[k.Capture] = false
		}
	}
	for _, capture := range captures {
		isTheirs[capture.ID] = true
	}
	return func(event audit.Event) bool {
		if theirs, known := isTheirs[event.Target.ID]; known {
			return !theirs
		}
		// The rest of a batch that a moved capture was in.
		isBatch := event.Subtype == policy.GateDeidentify || event.Subtype == archive.EventExported
		return isBatch && !event.Patient.IsZero() && !slices.ContainsFunc(family, func(p catalog.Patient) bool { return p.ID == event.Patient })
	}, cmp.Or(err, capturesErr, movesErr)
}

// seen words the reads that show a patient's data to a person.
var seen = map[rings.Code]string{
	"patient": "The patient's record", "patient_found": "Name and identifiers, in a list", "accounting": "This accounting",
	"case_access": "A study, with its images", "consents": "Consent records", "image": "Images", "recording_read": "Recordings",
	"recording_opened": "Recordings and their transcripts", "speech_ordered": "A recording, for a transcript or a voice profile", "trace": "What de-identification did",
	eventAccessExport: "Everything held", "measures_read": "Measures over time",
	"cases_listed": "Cases, in a list", "case_read": "A case, with its findings, diagnoses, histology and medications", eventFHIR: "The clinical record, as a FHIR bundle",
}

func disclosureOf(event audit.Event, actorName string, agreements []catalog.Agreement, consents []consentrows.Consent) (d wire.Disclosure, disclosed bool) {
	d.Date = event.Time.UTC().Format(time.DateOnly)
	switch {
	case event.Subtype == archive.EventExported:
		d.What, d.Purpose = "Captures, encrypted under keys that stay at the clinic", "Archive"
	case event.Subtype == policy.GateDeidentify:
		d.What, d.Purpose = "De-identified records", "Research and quality measures"
	case event.Subtype == policy.GateFindings:
		d.What, d.Purpose = "Coded findings and diagnoses, de-identified", "Research and quality measures"
	case event.Actor.Kind != policy.ActorSystem && event.Actor.Kind != policy.ActorDevice && (event.Type == audit.TypeView || event.Subtype == eventAccessExport):
		d.Recipient, d.What = cmp.Or(actorName, "Account "+event.Actor.ID.String()), cmp.Or(seen[event.Subtype], string(event.Subtype))
		d.Purpose, d.Grounds = "Care or clinic operations", "The account's role"
		if event.Subtype == eventAccessExport {
			d.Purpose = "Right of access"
		}
		if event.Actor.ID == event.Patient || event.DelegationRole != "" {
			d.Recipient, d.Purpose, d.Grounds = "The patient's "+cmp.Or(strings.ReplaceAll(string(event.DelegationRole), "_", " "), "own sign-in"), "Right of access", "A one-time code"
		}
		return d, true
	case event.Subtype == "break_glass" || event.Subtype == "share_opened":
		d.Recipient, d.Purpose = cmp.Or(actorName, "Account "+event.Actor.ID.String()), "Care"
		if d.What, d.Grounds = "Access to one study", "A colleague's share link"; event.Type == audit.TypeEscalation {
			d.What, d.Grounds = "Access to the whole record, for an hour", "An emergency, as stated by the clinician"
		}
		return d, true
	default:
		return d, false
	}
	d.Recipient, d.Grounds = "The store named "+string(event.Destination), "No agreement was on record"
	if i := slices.IndexFunc(agreements, func(a catalog.Agreement) bool { return a.ID == event.Payload.Agreement }); i >= 0 {
		a := agreements[i]
		d.Recipient, d.Address = a.Recipient, strings.TrimSpace(a.Address+" (region "+a.Region+")")
		d.Grounds = "BAA " + cmp.Or(a.Reference, a.ID.String()) + ", in force from " + a.Starts.Format(time.DateOnly)
	}
	if i := slices.IndexFunc(consents, func(c consentrows.Consent) bool { return c.ID == event.Payload.Consent }); i >= 0 {
		d.Grounds += fmt.Sprintf("; consent to cloud storage of %s, text version %d", consents[i].Given.Format(time.DateOnly), consents[i].Version)
	}
	return d, true
}

// WriteCSV writes a row for each disclosure.
func (a Accounting) WriteCSV(w io.Writer) error {
	// Without the mark, Excel reads UTF-8 in the machine's code page.
	if _, err := io.WriteString(w, "\uFEFF"); err != nil {
		return err
	}
	rows := spreadsheet.NewWriter(w)
	rows.Write("date", "recipient", "address", "what", "count", "purpose", "grounds", "first_audit_event")
	for _, d := range a.Disclosures {
		rows.Write(d.Date, d.Recipient, d.Address, d.What, strconv.Itoa(d.Count), d.Purpose, d.Grounds, d.Event.String())
	}
	return rows.Flush()
}
