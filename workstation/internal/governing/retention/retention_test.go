package retention_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func apply(t *testing.T, c *Clinic, order wire.RetentionOrder) string {
	r := Must(c.Retention.Apply(t.Context(), c.Admin, order))
	c.Settle()
	told := fmt.Sprintf("archive %d, recall %d, expire %d, hold %d, fail %d", r.ToArchive, r.Recalled, r.Ring2Expired, r.OnHold, r.Failed)
	for _, flagged := range r.Flagged {
		told += fmt.Sprintf(", %s %d", flagged.Reason.Code, flagged.Captures)
	}
	return told
}

func TestADryRunPlansNinetyDaysAndSevenYearsAndChangesNothing(t *testing.T) {
	c := Equip(t, New(t), retention.Default(), destinations.Config{Name: "archive", Folder: t.TempDir()})
	willing, _ := c.Scan(1, 1), c.Scan(2, 1)
	c.Agree("archive")
	c.Say(willing.Patient, consent.CloudStorage, "granted")
	stored := c.Stored(rings.Features)
	for days, want := range map[int]string{
		89:   "archive 0, recall 0, expire 0, hold 0, fail 0",
		91:   "archive 1, recall 0, expire 0, hold 0, fail 0, no_consent 1",
		2556: "archive 1, recall 0, expire 0, hold 0, fail 0, no_consent 1",
		2558: "archive 1, recall 0, expire 2, hold 0, fail 0, no_consent 1",
	} {
		if got := apply(t, c, wire.RetentionOrder{DryRun: true, AsOf: time.Now().AddDate(0, 0, days)}); got != want {
			t.Errorf("day %d: %s", days, got)
		}
	}
	if status := Must(c.Archive.Status(t.Context())); status.Stored+status.Pending > 0 || len(status.Waiting) > 0 || c.Stored(rings.Features) != stored {
		t.Errorf("a dry run left %+v", status)
	}
	if _, err := c.Retention.Apply(t.Context(), c.Admin, wire.RetentionOrder{AsOf: time.Now().AddDate(9, 0, 0)}); !errors.Is(err, retention.ErrAsOf) {
		t.Errorf("a real run for another day gave %v", err)
	}
}

func TestWhatIsDueGoesWithGroundsAndComesBackWithout(t *testing.T) {
	c := NewClinic(t)
	capture, away := c.Scan(1, 1), c.Destinations.Places[1].Store
	var hold wire.Hold
	place := func() {
		hold = Must(c.Retention.PlaceHold(t.Context(), c.Admin, wire.HoldOrder{Target: capture.Patient, Reference: "a case"}))
	}
	release := func() { Must(0, c.Retention.ReleaseHold(t.Context(), c.Admin, hold.ID)) }
	for i, step := range []struct {
		do              func()
		report          string
		local, archived bool
	}{
		{func() {}, "archive 0, recall 0, expire 0, hold 0, fail 0, no_baa 1", true, false},
		{func() { place(); c.Agree("archive"); c.Say(capture.Patient, consent.CloudStorage, "granted") }, "archive 0, recall 0, expire 0, hold 1, fail 0", true, true},
		// The archive has lost its copy since, so the local one must not go.
		{func() { release(); Must(0, away.Delete(t.Context(), c.Catalog.Ref(rings.Local, capture.Object))) }, "archive 0, recall 0, expire 0, hold 0, fail 1", true, false},
		{func() {}, "archive 1, recall 0, expire 0, hold 0, fail 0", false, true},
		{func() { place(); c.Say(capture.Patient, consent.CloudStorage, "withdrawn") }, "archive 0, recall 0, expire 0, hold 1, fail 0", false, true},
		{release, "archive 0, recall 1, expire 0, hold 0, fail 0", true, false},
	} {
		step.do()
		report := apply(t, c, wire.RetentionOrder{})
		local, archived := c.Has(c.Local, rings.Local, capture.Object), c.Has(away, rings.Local, capture.Object)
		if report != step.report || local != step.local || archived != step.archived || !bytes.Equal(Must(c.Read(capture)), Slice(1, 1)) {
			t.Fatalf("step %d: %s; local %v, archived %v", i, report, local, archived)
		}
	}
}

func TestRing2ExpiresUnlessOnHold(t *testing.T) {
	rules := retention.Default()
	rules.Ring2Days = 0
	c := Equip(t, New(t), rules)
	kept, due := c.Scan(1, 1), c.Scan(1, 2)
	hold := Must(c.Retention.PlaceHold(t.Context(), c.Admin, wire.HoldOrder{Target: kept.ID, Reference: "a case"}))
	if got := apply(t, c, wire.RetentionOrder{}); got != "archive 0, recall 0, expire 1, hold 1, fail 0" || !c.InRing2(kept) || c.InRing2(due) {
		t.Errorf("on hold: %s", got)
	}
	// A late slice brings back no record that has expired.
	if c.Scan(1, 3); c.InRing2(due) || len(c.Ring2().Records) != 2 {
		t.Errorf("after a late slice, Ring 2 has %d records", len(c.Ring2().Records))
	}
	Must(0, c.Retention.ReleaseHold(t.Context(), c.Admin, hold.ID))
	if got := apply(t, c, wire.RetentionOrder{}); got != "archive 0, recall 0, expire 2, hold 0, fail 0" || c.Stored(rings.Features) != 0 || c.Stored(rings.Local) != 3 {
		t.Errorf("released: %s, and %d documents are left", got, c.Stored(rings.Features))
	}
}

func TestAHoldKeepsARecordingPastItsExpiry(t *testing.T) {
	c := NewClinic(t)
	upload := c.Seal([]byte("sound"))
	upload.Manifest.Label = wire.Label{Kind: wire.KindRecording, Origin: rings.NewID(), Expires: time.Now().Add(-time.Second)}
	id := Must(c.Accept(t.Context(), upload)).Capture
	hold := Must(c.Retention.PlaceHold(t.Context(), c.Admin, wire.HoldOrder{Reference: "everything"}))
	Must(0, c.Sweep(t.Context(), time.Now()))
	Must(0, Must(c.Open(t.Context(), Must(c.Recorded(t.Context(), id)))).Close())
	if err := c.DestroyRecording(t.Context(), c.Admin, id); !errors.Is(err, catalog.ErrOnHold) {
		t.Errorf("destroying it gave %v", err)
	}
	Must(0, c.Retention.ReleaseHold(t.Context(), c.Admin, hold.ID))
	if Must(0, c.Sweep(t.Context(), time.Now())); c.Stored(rings.Local) != 0 {
		t.Error("it outlived the hold")
	}
}

func TestRulesAreChecked(t *testing.T) {
	for i, spoil := range []func(*retention.Config){
		func(c *retention.Config) { c.LocalDays = -1 }, func(c *retention.Config) { c.Ring2Days = 0 }, func(c *retention.Config) { c.LocalDays = 1 << 30 },
		func(c *retention.Config) { c.Schedule = "nightly" }, func(c *retention.Config) { c.Archive = destinations.Ring2 },
	} {
		rules := retention.Default()
		if spoil(&rules); rules.Check() == nil || retention.Default().Check() != nil {
			t.Errorf("case %d passes", i)
		}
	}
}
