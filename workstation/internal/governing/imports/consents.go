package imports

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
)

// What becomes of a consent's row.
const (
	recorded        rings.Code = "recorded"
	alreadyRecorded rings.Code = "already_recorded"
	// overruled is counted besides, for a row that a later answer outweighs.
	overruled rings.Code = "overruled_by_a_later_answer"
)

const day = 24 * time.Hour

var consentColumns = layout{
	"type":         {"consent type", "purpose"},
	"status":       {"answer", "decision", "consent status"},
	"date":         {"given", "given on", "signed", "date signed", "signed on", "consent date"},
	"expires":      {"expiry", "expiry date", "expiration", "expiration date", "expires on", "valid until", "until", "end date"},
	"text_version": {"version"},
	"guardian":     {"guardian name"},
}

var statuses = map[string]rings.Code{
	"granted": policy.ConsentGranted, "grant": policy.ConsentGranted, "given": policy.ConsentGranted, "agreed": policy.ConsentGranted,
	"yes": policy.ConsentGranted, "y": policy.ConsentGranted, "true": policy.ConsentGranted,
	"denied": policy.ConsentDenied, "refused": policy.ConsentDenied, "declined": policy.ConsentDenied,
	"no": policy.ConsentDenied, "n": policy.ConsentDenied, "false": policy.ConsentDenied,
	"withdrawn": policy.ConsentWithdrawn, "revoked": policy.ConsentWithdrawn,
}

var (
	errStatus    = fault.New("unknown_status", "the status is not one that is known", "write granted, denied or withdrawn")
	errUndated   = fault.New("grant_undated", "a granted consent needs its date, or it could undo a later withdrawal", "fill in the date")
	errVersion   = fault.New("bad_text_version", "the text's version is not a whole number from 1", "take it from 'ringfence consent types'")
	errNoPatient = fault.New("unknown_patient", "no patient has this id, or their name or birth date is another", "import the patients first, or correct the row")
	errAmbiguous = fault.New("ambiguous_patient", "more than one patient has this id", "add the issuer, name or birth date, or merge the patients")
	errGuardian  = fault.New("bad_guardian", "the guardian's name is over 256 bytes", "correct the row")
)

// An answer is one checked row.
type answer struct {
	wire.ConsentAnswer
	guardian phi.Text
}

// Consents records each row for the patient that it names.
func (i Importer) Consents(ctx context.Context, actor policy.Actor, file []byte, options Options) (wire.ImportReport, error) {
	j, columns := newJob(options), maps.Clone(identityColumns)
	maps.Copy(columns, consentColumns)
	types, err := i.Book.Types(ctx)
	if err != nil {
		return j.report, err
	}
	answers := map[rings.ID][]answer{}
	err = j.read(file, columns, [][]string{{"patient_id"}, {"type"}, {"status"}}, func(r *row) error {
		said := r.answer(types)
		patient, err := i.patientOf(ctx, r)
		answers[patient] = append(answers[patient], said)
		return err
	})
	if err != nil {
		return j.report, err
	}
	var groups []func() error
	for patient, said := range answers {
		groups = append(groups, func() error { return i.record(ctx, j, actor, patient, said) })
	}
	return i.store(ctx, j, actor, "consent_import", groups)
}

func (i Importer) patientOf(ctx context.Context, r *row) (rings.ID, error) {
	sought := r.identity()
	sought.Postcode = phi.Text{} // people move
	var found []patients.Patient
	if !sought.ID.IsEmpty() {
		var err error
		if found, err = i.Book.Patients.Search(ctx, sought); err != nil {
			return rings.ID{}, err
		}
	}
	switch {
	case len(found) == 0:
		r.fail("patient_id", errNoPatient)
		return rings.ID{}, nil
	case slices.ContainsFunc(found, func(p patients.Patient) bool { return p.Survivor != found[0].Survivor }):
		r.fail("patient_id", errAmbiguous)
	}
	return found[0].Survivor, nil
}

func (r *row) answer(types []wire.ConsentType) (a answer) {
	a.Status, a.Given, a.Expires, a.guardian = statuses[spreadsheet.Key(r.cells["status"])], r.date("date"), r.date("expires"), phi.New(r.cells["guardian"])
	for _, t := range types {
		if named := spreadsheet.Key(r.cells["type"]); named == spreadsheet.Key(string(t.Code)) || a.Type == "" && named == spreadsheet.Key(t.Name) {
			a.Type = t.Code
		}
	}
	if version := strings.TrimPrefix(strings.ToLower(r.cells["text_version"]), "v"); version != "" {
		number, _ := spreadsheet.Number(version, strings.Contains(version, ","))
		if a.TextVersion = int64(min(number, math.MaxInt32)); a.TextVersion < 1 || float64(a.TextVersion) != number {
			r.fail("text_version", errVersion)
		}
	}
	if !a.Expires.IsZero() {
		a.Expires = a.Expires.Add(day) // it holds through that day
	}
	switch {
	case a.Type == "":
		r.fail("type", consent.ErrType)
	case a.Status == "":
		r.fail("status", errStatus)
	case a.Status == policy.ConsentGranted && r.cells["date"] == "":
		r.fail("date", errUndated)
	case len(a.guardian.Reveal()) > 256:
		r.fail("guardian", errGuardian)
	}
	if r.failed {
		return a
	}
	if !a.Given.IsZero() {
		a.Given = a.GivenOn(a.Given)
	}
	var err error
	if a.ConsentAnswer, err = consent.Check(types, a.ConsentAnswer); err != nil {
		r.fail("", err)
	}
	return a
}

func (i Importer) record(ctx context.Context, j *job, actor policy.Actor, patient rings.ID, answers []answer) error {
	shown, err := i.Book.Shown(ctx, patient)
	if err != nil {
		return err
	}
	var history []wire.ConsentAnswer
	for _, record := range shown.History {
		history = append(history, record.ConsentAnswer)
	}
	// A withdrawal prevails over all that was recorded before it, so a history goes in from its start.
	slices.SortStableFunc(answers, func(a, b answer) int { return a.Given.Compare(b.Given) })
	for _, a := range answers {
		if isRecorded(history, a.ConsentAnswer) {
			j.count(alreadyRecorded)
			continue
		}
		j.count(recorded)
		if history = append(history, a.ConsentAnswer); j.DryRun {
			continue
		}
		if a.Delegation, err = i.guardian(ctx, actor, patient, a.guardian); err != nil {
			return err
		}
		record, err := i.Book.Record(ctx, actor, patient, a.ConsentAnswer)
		if err != nil {
			return err
		}
		if record.Effect.Overruled {
			j.count(overruled)
		}
	}
	return nil
}

// isRecorded reports whether the same was said on that day. A refusal that has been overruled since counts again.
func isRecorded(history []wire.ConsentAnswer, a wire.ConsentAnswer) (found bool) {
	for _, earlier := range history {
		if earlier.Type != a.Type || !earlier.Given.Truncate(day).Equal(a.Given.Truncate(day)) {
			continue
		}
		// A guardian's grant may have been cut short with their standing.
		same := earlier.Status == a.Status && (earlier.Expires.Equal(a.Expires) || !earlier.Delegation.IsZero() && a.Expires.IsZero())
		grantedSince := a.Status != policy.ConsentGranted && earlier.Status == policy.ConsentGranted && earlier.Given.After(earlier.Given.Truncate(day))
		found = same || found && !grantedSince
	}
	return found
}

// guardian finds or makes the delegation of someone whom a row names.
func (i Importer) guardian(ctx context.Context, actor policy.Actor, patient rings.ID, name phi.Text) (rings.ID, error) {
	if name.IsEmpty() {
		return rings.ID{}, nil
	}
	known, err := i.Book.Delegations(ctx, patient)
	if err != nil {
		return rings.ID{}, err
	}
	if at := slices.IndexFunc(known, func(d wire.Delegation) bool {
		return d.InForce && spreadsheet.Key(d.Name) == spreadsheet.Key(name.Reveal())
	}); at >= 0 {
		return known[at].ID, nil
	}
	made, err := i.Book.Delegate(ctx, actor, patient, wire.Delegate{Name: name.Reveal(), Role: "guardian"})
	return made.ID, err
}
