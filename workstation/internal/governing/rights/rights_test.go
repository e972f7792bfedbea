package rights_test

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

// archived returns a clinic with a patient of two records, one capture of whom is in the archive alone.
func archived(t *testing.T) (*Clinic, []catalog.Capture) {
	c := NewClinic(t)
	captures := []catalog.Capture{c.Scan(1, 1), c.Scan(1, 2), c.Scan(2, 1)}
	c.Scan(3, 1)
	patient := captures[0].Patient
	Must(0, c.Patients.Merge(t.Context(), c.Admin, captures[2].Patient, patient))
	Must(0, c.Patients.Correct(t.Context(), c.Admin, patient, patients.IdentityOf(wire.PatientIdentity{ID: "SYNTHETIC-00001", Name: "SYNTHETIC^Zoë Иван 試"})))
	terms := Terms(policy.ScopeArchive)
	terms.Recipient, terms.Address = "=Example Storage", "1 Example Road"
	Must(c.Destinations.Add(t.Context(), c.Admin, "archive", terms))
	c.Say(patient, consent.CloudStorage, "granted")
	Must(c.Archive.Order(t.Context(), c.Admin, wire.ExportOrder{Destination: "archive", Selection: wire.Selection{Captures: []rings.ID{captures[0].ID}}}))
	c.Settle()
	Must(0, c.Catalog.Record(t.Context(), c.Patients.Event(audit.TypeView, "case_access", c.Admin, patient)))
	return c, captures
}

func TestTheAccountingNamesEachRecipientAndItsGrounds(t *testing.T) {
	c, captures := archived(t)
	accounting := Must(c.Rights.Accounting(t.Context(), c.Admin, captures[2].Patient, time.Time{}, time.Time{}))
	var table bytes.Buffer
	Must(0, accounting.WriteCSV(&table))
	for _, want := range []string{
		`,The store named ring2_store,,De-identified records,3,Research and quality measures,No agreement was on record,`,
		`,'=Example Storage,1 Example Road \(region us-east-1\),"Captures, encrypted.*",1,Archive,"BAA A-1, .*; consent to cloud storage of .*, text version 1",`,
		`,Account ` + c.Admin.ID.String() + `,,"A study, with its images",1,`,
	} {
		if !regexp.MustCompile(want).Match(table.Bytes()) {
			t.Errorf("no row like %s in\n%s", want, &table)
		}
	}
	if earlier := Must(c.Rights.Accounting(t.Context(), c.Admin, captures[0].Patient, time.Time{}, time.Now().AddDate(0, 0, -1))); len(earlier.Disclosures) != 0 {
		t.Errorf("before it all: %+v", earlier.Disclosures)
	}
	Must(c.Eraser.Erase(t.Context(), c.Admin, captures[0].Patient, wire.ErasureOrder{}))
	after := Must(c.Rights.Accounting(t.Context(), c.Admin, captures[0].Patient, time.Time{}, time.Time{}))
	if after.Identity != (wire.PatientIdentity{}) || !slices.Equal(after.Disclosures[:3], accounting.Disclosures[:3]) {
		t.Errorf("after the erasure: %+v", after)
	}

	accounting.Disclosures = slices.Repeat(accounting.Disclosures, 20)
	var document bytes.Buffer
	Must(0, accounting.WritePDF(&document))
	reader := exec.CommandContext(t.Context(), testenv.Program(t, "pdftotext"), "-", "-")
	reader.Stdin = &document
	text := string(Must(reader.Output()))
	if !strings.Contains(text, "SYNTHETIC, Zoë Иван □") || strings.Count(text, "=Example Storage") != 20 || !strings.Contains(text, "page 3") {
		t.Errorf("the PDF says\n%s", text)
	}
}

func TestTheExportHasAllOfOnePersonAndNothingOfAnother(t *testing.T) {
	c, captures := archived(t)
	Must(0, c.Local.Delete(t.Context(), c.Catalog.Ref(rings.Local, captures[1].Object)))
	var file bytes.Buffer
	Must(0, Must(c.Rights.Export(t.Context(), c.Admin, captures[0].Patient)).Write(t.Context(), &file))
	files := Must(zip.NewReader(bytes.NewReader(file.Bytes()), int64(file.Len())))
	var manifest struct {
		SHA256     map[string]string
		Unreadable []rings.ID `json:"unreadable_captures"`
	}
	Must(0, json.Unmarshal(Must(fs.ReadFile(files, "manifest.json")), &manifest))
	for name, want := range manifest.SHA256 {
		content := Must(fs.ReadFile(files, name))
		if sum := sha256.Sum256(content); hex.EncodeToString(sum[:]) != want || bytes.Contains(content, []byte("PATIENT003")) {
			t.Errorf("%s has the wrong hash, or another patient", name)
		}
	}
	// Six files about the person, four of their clinical record, two captures, and a record and a map of each of three.
	if len(manifest.SHA256) != 6+4+2+6 || len(files.File) != 19 || !slices.Equal(manifest.Unreadable, []rings.ID{captures[1].ID}) {
		t.Errorf("the manifest is %+v", manifest)
	}
	for i, want := range map[int][]byte{0: Slice(1, 1), 2: Slice(2, 1)} {
		if !bytes.Equal(Must(fs.ReadFile(files, "captures/"+captures[i].ID.String()+".dcm")), want) {
			t.Errorf("capture %d differs", i)
		}
	}
	for name, want := range map[string]string{"patient.json": "PATIENT002", "consents.json": "I agree to cloud_storage", "audit.jsonl": "access_export"} {
		if !bytes.Contains(Must(fs.ReadFile(files, name)), []byte(want)) {
			t.Errorf("%s lacks %s", name, want)
		}
	}
}

func TestNoTenantReachesAnothersPatients(t *testing.T) {
	c, captures := archived(t)
	ctx, capture := t.Context(), captures[1]
	hold := Must(c.Retention.PlaceHold(ctx, c.Admin, wire.HoldOrder{Reference: "all"}))
	guardian := Must(c.Consent.Delegate(ctx, c.Admin, capture.Patient, wire.Delegate{Name: "G", Role: "guardian"}))
	// The neighbour shares the databases, the store and even the index key.
	n := Equip(t, c.Neighbour(), DueAtOnce(), destinations.Config{Name: "archive", Folder: t.TempDir()})
	own := n.Scan(1, 2)
	errOf := func(_ any, err error) error { return err }
	for i, err := range []error{
		errOf(n.Rights.Person(ctx, capture.Patient)), errOf(n.Rights.Export(ctx, n.Admin, capture.Patient)),
		errOf(n.Rights.Accounting(ctx, n.Admin, capture.Patient, time.Time{}, time.Time{})), errOf(n.Rights.Journey(ctx, capture.ID)),
		errOf(n.Consent.Shown(ctx, capture.Patient)), errOf(n.Consent.Record(ctx, n.Admin, capture.Patient, wire.ConsentAnswer{Type: "care", Status: "denied"})),
		errOf(n.Eraser.Erase(ctx, n.Admin, capture.Patient, wire.ErasureOrder{})), errOf(n.Retention.PlaceHold(ctx, n.Admin, wire.HoldOrder{Target: capture.ID})),
		errOf(n.Archive.Restore(ctx, n.Admin, wire.Selection{Captures: []rings.ID{capture.ID}})), errOf(n.Read(capture)),
		n.Patients.Merge(ctx, n.Admin, own.Patient, capture.Patient), n.Patients.Unmerge(ctx, n.Admin, captures[2].Patient),
		n.Retention.ReleaseHold(ctx, n.Admin, hold.ID), n.Consent.EndDelegation(ctx, n.Admin, guardian.ID),
		n.Destinations.End(ctx, n.Admin, Must(c.Catalog.Agreements(ctx))[0].ID),
	} {
		if !errors.Is(err, catalog.ErrNotFound) {
			t.Errorf("call %d gave %v", i, err)
		}
	}
	found := Must(n.Patients.Search(ctx, patients.IdentityOf(wire.PatientIdentity{Name: "SYNTHETIC"})))
	if len(found) != 1 || own.Patient == capture.Patient || Must(n.Archive.Lack(ctx, "archive", own.Patient, time.Now())) != policy.ReasonNoBAA || n.Has(n.Objects, rings.Local, capture.Object) {
		t.Errorf("the neighbour finds %d patients, or has the other's agreement or objects", len(found))
	}
	n.Eraser.Ledger = t.TempDir()
	if Must(n.Eraser.Erase(ctx, n.Admin, own.Patient, wire.ErasureOrder{})); !bytes.Equal(Must(c.Read(capture)), Slice(1, 2)) {
		t.Error("the neighbour's erasure reached across")
	}
}

func TestEachCaptureOfABatchHasItsOwnTimelineAndCountsOnce(t *testing.T) {
	c := NewClinic(t)
	var uploads []intake.Upload
	for instance := range 3 {
		uploads = append(uploads, c.Seal(Slice(1, instance)))
	}
	answers := c.AcceptAll(t.Context(), uploads)
	c.Settle()
	var patient rings.ID
	for _, answer := range answers {
		journey := Must(c.Rights.Journey(t.Context(), Must(answer.Capture, answer.Err)))
		var steps []rings.Code
		for _, step := range journey.Steps {
			steps = append(steps, step.What)
		}
		if patient = journey.Patient; !slices.Equal(steps, []rings.Code{"capture", "transfer", "deidentify", "deidentify"}) {
			t.Errorf("the steps are %q", steps)
		}
	}
	c.Scan(1, 9) // which has the three judged again
	if got := Must(c.Rights.Accounting(t.Context(), c.Admin, patient, time.Time{}, time.Time{})).Disclosures[0]; got.What != "De-identified records" || got.Count != 4 {
		t.Errorf("got %+v", got)
	}
}
