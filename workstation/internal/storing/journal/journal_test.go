package journal_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// behind returns the clinic as it starts with a copy of its catalog from before work, and everything else from after it.
func behind(t *testing.T, work func(*Clinic), damage func(dir string)) (now, restored *Clinic) {
	now, dir := Equip(t, stationtest.NewInFiles(t), DueAtOnce()), t.TempDir()
	now.Scan(1, 1)
	Must(now.Catalog.CopyTo(t.Context(), stationtest.Place(filepath.Join(dir, "catalog.db"))))
	work(now)
	Must(0, now.Warden.Tend(t.Context()))
	for _, entry := range Must(os.ReadDir(now.Dir)) {
		if entry.IsDir() {
			Must(0, os.CopyFS(filepath.Join(dir, entry.Name()), os.DirFS(filepath.Join(now.Dir, entry.Name()))))
		}
	}
	Must(0, keystore.AddMissing(t.Context(), filepath.Join(now.Dir, "keys.db"), filepath.Join(dir, "keys.db"), now.Site.Tenant, func(rings.ID) bool { return true }))
	damage(dir)
	restored = Equip(t, now.In(dir), DueAtOnce())
	restored.Settle()
	return now, restored
}

func TestAReplayBringsBackEveryRow(t *testing.T) {
	ctx := t.Context()
	now, restored := behind(t, func(c *Clinic) {
		first, second, third := c.Scan(1, 2), c.Scan(2, 1), c.Scan(3, 1)
		c.Say(first.Patient, consent.Research, policy.ConsentWithdrawn)
		Must(c.Consent.Delegate(ctx, c.Admin, first.Patient, wire.Delegate{Name: "A guardian", Role: "guardian"}))
		Must(c.Retention.PlaceHold(ctx, c.Admin, wire.HoldOrder{Target: first.ID, Reference: "a matter"}))
		Must(c.Rights.Library.Declare(ctx, c.Admin, second.Study, wire.Declaration{EventID: rings.NewID(), Type: wire.DeclaredReview, Review: "flagged"}))
		Must(0, c.Corrections.Move(ctx, c.Admin, []catalog.Capture{second}, third.Patient, "wrong_patient"))
		Must(0, c.Patients.Merge(ctx, c.Admin, third.Patient, first.Patient))
		Must(c.Eraser.Erase(ctx, c.Admin, second.Patient, wire.ErasureOrder{}))
		c.Settle()
	}, func(string) {})
	view := func(c *Clinic) string {
		var all []any
		for patient, err := range c.Catalog.LivingPatients(ctx) {
			all = append(all, Must(c.Rights.Person(ctx, Must(patient, err).ID)), Must(c.Catalog.CapturesOf(ctx, patient.ID)))
			for study, err := range c.Rights.Library.Studies(ctx, catalog.StudyFilter{Patient: patient.ID}) {
				all = append(all, study, Must(c.Rights.Library.Declarations(ctx, Must(study, err).ID)))
			}
		}
		return string(Must(json.Marshal(append(all, Must(c.Retention.Holds(ctx, c.Admin)), c.Status(), len(c.Ring2().Records)))))
	}
	if got, want := view(restored), view(now); got != want || !strings.Contains(got, "flagged") {
		t.Errorf("restored:\n%s\nwant:\n%s", got, want)
	}
	if !slices.Contains(restored.Audit(), "consent_changed allowed withdrawn") {
		t.Error("the withdrawal's event is lost")
	}
}

func TestADamagedEntryLosesNoRefusal(t *testing.T) {
	var patient rings.ID
	var position int64
	_, restored := behind(t, func(c *Clinic) {
		patient = c.Scan(1, 2).Patient
		c.Say(patient, consent.Research, policy.ConsentGranted)
		c.Say(patient, consent.Research, policy.ConsentWithdrawn)
		position = Must(c.Catalog.Head(t.Context())).Position
		c.Scan(2, 1)
	}, func(dir string) { Must(0, os.Truncate(journal.In(filepath.Join(dir, "erasures")).Path(position), 90)) })
	if word := Must(restored.Consent.Current(t.Context(), patient, consent.Research)); word.Status != policy.ConsentWithdrawn || restored.Status().Ring2 != 3 {
		t.Errorf("consent is %q, and the status %+v", word.Status, restored.Status())
	}
}

func TestAnErasureEndsWhatTheJournalKnowsOfAPatient(t *testing.T) {
	c := NewClinic(t)
	capture, keeper := c.Scan(1, 1), c.Warden.Journal
	known := func() (found bool) {
		for _, position := range Must(keeper.Folder.After(0)) {
			text := Must(json.Marshal(Must(keeper.Read(t.Context(), position)).Parts))
			found = found || bytes.Contains(text, []byte(base64.StdEncoding.EncodeToString(capture.Fingerprint))) || bytes.Contains(text, []byte("patient_lookups"))
		}
		return found
	}
	before := known()
	if Must(c.Eraser.Erase(t.Context(), c.Admin, capture.Patient, wire.ErasureOrder{})); !before || known() {
		t.Errorf("her hashes can be read before: %v, and after: %v", before, known())
	}
}

func TestAReplayBringsBackTheClinicalRecordAndItsLabels(t *testing.T) {
	ctx := t.Context()
	var kept, erased rings.ID
	write := func(c *Clinic, product rings.ID, capture catalog.Capture) rings.ID {
		id := Must(c.Records.Open(ctx, c.Admin, wire.CaseOrder{Patient: capture.Patient, Product: product, Reference: capture.ID.String()}))
		finding := Must(c.Records.AddFinding(ctx, c.Admin, id, wire.FindingFields{Type: "rash"}))
		Must(0, c.Records.ChangeFinding(ctx, c.Admin, finding, records.Patch{Revision: 1, JSON: []byte(`{"finding_type": "lesion"}`)}))
		Must(c.Records.Attach(ctx, c.Admin, finding, capture.ID, wire.BoundingBox{}, 0))
		Must(c.Records.AddDiagnosis(ctx, c.Admin, finding, wire.DiagnosisFields{Source: wire.FromClinician, Conclusion: wire.Conclusion{Coding: wire.Coding{Code: "D22.5"}}}))
		return id
	}
	now, restored := behind(t, func(c *Clinic) {
		Must(0, c.Catalog.Records.SaveTerms(ctx, wire.Diagnoses, []wire.VocabularyTerm{{System: "icd10", Code: "D22.5", Display: "Naevus"}}))
		product := Must(c.Records.Products.Save(ctx, c.Admin, rings.ID{}, wire.ProductChange{ProductSettings: wire.ProductSettings{Code: "derm", Name: "Derm"}})).ID
		other := c.Scan(2, 1)
		erased = write(c, product, other)
		own := c.Scan(1, 2)
		Must(c.Eraser.Erase(ctx, c.Admin, other.Patient, wire.ErasureOrder{}))
		kept = write(c, product, own) // its labels have yet to be sent
	}, func(string) {})
	now.Settle()
	view := func(c *Clinic) string {
		whole := Must(c.Records.Case(ctx, kept))
		labels := Must(ring2doc.Open(ctx, c.Local, c.Roots, c.Catalog.Ref(rings.Features, c.Patients.FindingsID(whole.Patient))))
		return string(Must(json.Marshal([]any{
			whole, Must(c.Records.Revisions(ctx, Must(c.Patients.Family(ctx, whole.Patient)))), Must(c.Records.Products.All(ctx)), Must(c.Records.Products.Vocabularies(ctx)), string(labels),
		})))
	}
	if got, want := view(restored), view(now); got != want || !strings.Contains(got, "icd10:D22.5") {
		t.Errorf("restored:\n%s\nwant:\n%s", got, want)
	}
	if _, err := restored.Records.Case(ctx, erased); !errors.Is(err, catalog.ErrNotFound) {
		t.Errorf("an erased patient's case gives %v", err)
	}
}
