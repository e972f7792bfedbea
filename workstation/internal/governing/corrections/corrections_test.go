package corrections_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

func move(c *Clinic, t *testing.T, id, to rings.ID) error {
	defer c.Settle()
	return c.Corrections.Move(t.Context(), c.Admin, Must(c.Corrections.Of(t.Context(), id)), to, "wrong_patient")
}

func pseudonymOf(c *Clinic, t *testing.T, patient rings.ID) rings.ID {
	return Must(c.Patients.Patient(t.Context(), patient)).Pseudonym
}

func TestAMoveCarriesTheKeyRing2TheArchiveTheNotesAndTheAccounting(t *testing.T) {
	c, ctx := NewClinic(t), t.Context()
	c.Agree("archive")
	described := synthetic.CT.Image(1, 1).SetText(tag.StudyDescription, "Chest of Patient001").SetText(tag.SeriesDescription, "Lung").SetText(tag.PatientAddress, "1 Any Street")
	wrong, right := c.Add(Must(synthetic.Encode(described))), c.Scan(2, 1)
	c.Say(wrong.Patient, consent.CloudStorage, policy.ConsentGranted)
	Must(c.Retention.Apply(ctx, c.Admin, wire.RetentionOrder{}))
	c.Settle()
	note := wire.Declaration{EventID: rings.NewID(), Type: wire.DeclaredReview, Review: "flagged"}
	Must(c.Rights.Library.Declare(ctx, c.Admin, wrong.Study, note))
	archive := Must(c.Destinations.Place("archive")).Store
	if !c.Has(archive, rings.Local, wrong.Object) || c.Has(c.Local, rings.Local, wrong.Object) {
		t.Fatal("the capture is not in the archive alone")
	}

	Must(0, move(c, t, wrong.Study, right.Patient))
	moved := Must(c.Catalog.Capture(ctx, wrong.ID))
	if c.Has(archive, rings.Local, wrong.Object) || c.Has(archive, rings.Local, moved.Object) || Must(c.Catalog.CopiesOf(ctx, wrong.ID))[0].Reason != policy.ReasonNoConsent {
		t.Error("the archive has the capture on the wrong patient's consent")
	}
	for _, record := range c.Ring2().Records {
		if record.Subject != pseudonymOf(c, t, right.Patient) || len(c.Ring2().Records) != 2 {
			t.Error("Ring 2 does not have both records under the right patient")
		}
	}
	if notes := Must(c.Rights.Library.Declarations(ctx, moved.Study)); len(notes) != 1 || Must(c.Catalog.Study(ctx, moved.Study)).Review != "flagged" {
		t.Errorf("the study has %d notes", len(notes))
	}
	archived := func(patient rings.ID) bool {
		return slices.ContainsFunc(Must(c.Rights.Accounting(ctx, c.Admin, patient, time.Time{}, time.Time{})).Disclosures, func(d wire.Disclosure) bool { return d.Purpose == "Archive" })
	}
	if archived(wrong.Patient) || !archived(right.Patient) {
		t.Error("the export is not in the accounting of the patient whose data it was")
	}

	Must(c.Eraser.Erase(ctx, c.Admin, wrong.Patient, wire.ErasureOrder{}))
	content := Must(c.Read(moved))
	header := Must(dicom.Read(bytes.NewReader(content), int64(len(content)))).Data
	if header.Text(tag.PatientID) != "SYNTHETIC-00002" || header.Text(tag.SeriesDescription) != "Lung" || bytes.Contains(bytes.ToUpper(content), []byte("PATIENT001")) || header.Has(tag.PatientAddress) {
		t.Errorf("the header is of %s, or has lost or kept the wrong text", header.Text(tag.PatientID))
	}
}

func TestAnArchiveKeepsItsCopyUntilTheBackupHasTheOneThatReplacesIt(t *testing.T) {
	c, ctx := NewClinic(t), t.Context()
	c.Agree("archive")
	moved, recalled, right := c.Scan(1, 1), c.Scan(2, 1), c.Scan(3, 1)
	c.Say(moved.Patient, consent.CloudStorage, policy.ConsentGranted)
	c.Say(recalled.Patient, consent.CloudStorage, policy.ConsentGranted)
	Must(c.Retention.Apply(ctx, c.Admin, wire.RetentionOrder{}))
	c.Settle()
	c.Say(recalled.Patient, consent.CloudStorage, policy.ConsentWithdrawn)
	Must(0, c.Corrections.Move(ctx, c.Admin, Must(c.Corrections.Of(ctx, moved.ID)), right.Patient, "wrong_patient"))
	archive := Must(c.Destinations.Place("archive")).Store

	for _, trouble := range []error{errors.New("the disk is away"), nil} {
		c.Archive.BackUp = func(context.Context) error { return trouble }
		report, swept := Must(c.Retention.Apply(ctx, c.Admin, wire.RetentionOrder{})), c.Corrections.Sweep(ctx)
		if kept := trouble != nil; c.Has(archive, rings.Local, moved.Object) != kept || c.Has(archive, rings.Local, recalled.Object) != kept || (report.Failed == 1) != kept || !errors.Is(swept, trouble) {
			t.Errorf("with the backup giving %v, the archive has the wrong copies, or retention gives %+v and the sweep %v", trouble, report, swept)
		}
	}
}

func TestAWithdrawalHeedsHoldsAndLastsThroughAResend(t *testing.T) {
	c, ctx := NewClinic(t), t.Context()
	kept, test := c.Scan(1, 1), c.Scan(1, 2)
	withdraw := func() error { return c.Corrections.Withdraw(ctx, c.Admin, []catalog.Capture{test}, "test_capture") }
	hold := Must(c.Retention.PlaceHold(ctx, c.Admin, wire.HoldOrder{Target: test.ID, Reference: "a matter"}))
	if err, moving := withdraw(), move(c, t, test.ID, c.Scan(2, 1).Patient); !errors.Is(err, catalog.ErrOnHold) || !errors.Is(moving, catalog.ErrOnHold) {
		t.Fatalf("under a hold: %v, %v", err, moving)
	}
	Must(0, c.Retention.ReleaseHold(ctx, c.Admin, hold.ID))
	Must(0, withdraw())
	if c.Settle(); c.InRing2(test) || !c.InRing2(kept) || c.Has(c.Local, rings.Local, test.Object) {
		t.Error("the withdrawn capture is left, or its neighbour has gone")
	}
	if again := c.Scan(1, 2); again.Reason != catalog.ReasonWithdrawnBefore || again.Patient == kept.Patient || c.InRing2(again) {
		t.Errorf("sent again, it is %s for %q", again.State, again.Reason)
	}
}

func TestOneStudyUnderTwoPatientsCountsInNoReleaseUntilItIsSettled(t *testing.T) {
	settlements := map[string]func(*Clinic, *testing.T, catalog.Capture, catalog.Capture) error{
		"a move": func(c *Clinic, t *testing.T, first, second catalog.Capture) error {
			return move(c, t, second.Study, first.Patient)
		},
		"a merge": func(c *Clinic, t *testing.T, first, second catalog.Capture) error {
			return c.Patients.Merge(t.Context(), c.Admin, second.Patient, first.Patient)
		},
		"an erasure": func(c *Clinic, t *testing.T, _, second catalog.Capture) error {
			_, err := c.Eraser.Erase(t.Context(), c.Admin, second.Patient, wire.ErasureOrder{})
			return err
		},
		"acceptance": func(c *Clinic, t *testing.T, _, second catalog.Capture) error {
			return c.Catalog.AcceptContest(t.Context(), Must(c.Catalog.Study(t.Context(), second.Study)), c.Patients.Event(audit.TypeAction, "accepted", c.Admin, second.Patient))
		},
	}
	for name, settle := range settlements {
		t.Run(name, func(t *testing.T) {
			c := NewClinic(t)
			first := c.Scan(1, 1)
			second := c.Add(Must(synthetic.Encode(synthetic.CT.Image(2, 1).SetText(tag.StudyInstanceUID, synthetic.CT.Image(1, 1).Text(tag.StudyInstanceUID)))))
			c.Settle()
			subject := pseudonymOf(c, t, first.Patient)
			if !c.Notice(subject).Provisional || !c.Notice(pseudonymOf(c, t, second.Patient)).Provisional || len(Must(c.Catalog.Contests(t.Context(), 10))) != 1 {
				t.Fatal("the patients still count in releases, or wait for no review")
			}
			Must(0, settle(c, t, first, second))
			if c.Settle(); c.Notice(subject).Provisional || len(Must(c.Catalog.Contests(t.Context(), 10))) != 0 {
				t.Error("it is not settled")
			}
		})
	}
}

func TestAFileThatIsCutAnywhereGoesWithItsPatientOrExpires(t *testing.T) {
	c, ctx := NewClinic(t), t.Context()
	whole := Slice(1, 2)
	patient, afterBirthDate := c.Scan(1, 1).Patient, bytes.Index(whole, []byte("\x10\x00\x40\x00"))
	var unclaimed int
	for cut := len(whole) - 1; cut > 0; cut -= 1 + cut/12 {
		capture := c.Add(whole[:cut])
		if capture.Instance != nil {
			continue // it ends between two attributes, and so is a file like any other
		}
		if isHers := capture.Patient == patient; isHers != (cut >= afterBirthDate) {
			t.Errorf("cut at %d of %d, it is hers: %v", cut, afterBirthDate, isHers)
		} else if !isHers {
			unclaimed++
		}
	}
	c.Settle()
	Must(c.Retention.Apply(ctx, c.Admin, wire.RetentionOrder{}))
	plan := func(days int) int64 {
		return Must(c.Retention.Apply(ctx, c.Admin, wire.RetentionOrder{DryRun: true, AsOf: time.Now().AddDate(0, 0, days)})).Unclaimed
	}
	if listed := Must(c.Catalog.Unclaimed(ctx, rings.ID{}, 1000)); len(listed) != unclaimed || unclaimed < 10 || plan(89) != 0 || plan(91) != int64(unclaimed) {
		t.Errorf("%d of %d are listed, and %d expire", len(listed), unclaimed, plan(91))
	}
}

func TestADamagedFileOfAnEarlierReleaseFindsItsPatient(t *testing.T) {
	c, ctx := NewClinic(t), t.Context()
	patient, standIn := c.Scan(1, 1).Patient, Must(c.Patients.Match(ctx, patients.Identity{}))
	var cut []catalog.Capture
	for number := 1; number <= 2; number++ {
		// As that release stored it: under a patient without a name.
		capture := c.Add(Slice(number, 2)[:2000])
		key := Must(sealed.UnwrapKey(Must(c.Patients.Patient(ctx, capture.Patient)).Key, capture.DataKey, c.Catalog.Ref(rings.Local, capture.Object).String()))
		Must(0, c.Catalog.RemoveCapture(ctx, capture.ID, c.Patients.Event(audit.TypeAction, "removed", c.Admin, capture.Patient)))
		if capture.Patient != patient {
			Must(c.Eraser.Erase(ctx, c.Admin, capture.Patient, wire.ErasureOrder{}))
		}
		capture.Patient, capture.DataKey = standIn.ID, ring1.WrapKey(standIn.Key, key, c.Catalog.Ref(rings.Local, capture.Object))
		Must(0, c.Catalog.AddCaptures(ctx, catalog.Arrival{Capture: capture, SeriesLookup: []byte("none")}))
		cut = append(cut, capture)
	}
	c.Settle()
	Must(0, c.Corrections.AttachOlder(ctx))
	if Must(c.Catalog.Capture(ctx, cut[0].ID)).Patient != patient || Must(c.Catalog.Capture(ctx, cut[1].ID)).Patient != standIn.ID {
		t.Error("the living patient's file is not hers, or the erased one has come back")
	}
}
