package intake_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func addLabelled(t *testing.T, station *Station, content string, label wire.Label) catalog.Capture {
	upload := station.Seal([]byte(content))
	upload.Manifest.Label = label
	return Must(station.Catalog.Capture(t.Context(), Must(station.Accept(t.Context(), upload)).Capture))
}

func TestAnAssignmentJoinsTheScannersPatientAndIsAllOrNone(t *testing.T) {
	station, header := New(t), synthetic.CT.Image(1, 1)
	scan, photo := station.Add(image(1)), addLabelled(t, station, "a photo", wire.Label{Kind: wire.KindPhoto})
	assign := func(ids ...rings.ID) error {
		return station.Assign(t.Context(), station.Site.System(), wire.Patient{ID: header.Text(tag.PatientID), BirthDate: "1946-02-15"}, ids)
	}
	if err := assign(photo.ID, scan.ID); !errors.Is(err, catalog.ErrAssigned) || !Must(station.Catalog.Capture(t.Context(), photo.ID)).Unassigned {
		t.Fatalf("with a capture that has its patient: %v", err)
	}
	Must(0, assign(photo.ID))
	// The gate may have read the row just before.
	Must(0, station.Catalog.Settle(t.Context(), photo, catalog.StateHeld, wire.ReasonAwaitingPatient))
	if got := Must(station.Catalog.Capture(t.Context(), photo.ID)); got.Patient != scan.Patient || got.State != catalog.StatePending || got.UIDConflict {
		t.Errorf("got %+v", got)
	}
	if !Must(station.Accept(t.Context(), station.Seal([]byte("a photo")))).Duplicate {
		t.Error("it does not open under its new patient's key")
	}
}

func TestAnInstanceIsHeldOnlyWhileItReadsBack(t *testing.T) {
	station, header := New(t), synthetic.CT.Image(1, 1)
	class, uid := header.Text(tag.SOPClassUID), header.Text(tag.SOPInstanceUID)
	capture, asked := station.Add(image(1)), []wire.Instance{wire.InstanceOf(class, uid), wire.InstanceOf("2.25.1", uid), wire.InstanceOf(class, "2.25.2")}
	for _, first := range []wire.Holding{wire.HoldingWhole, wire.HoldingDamaged} {
		if got := Must(station.Holdings(t.Context(), station.Edge.ID, asked)); !slices.Equal(got, []wire.Holding{first, wire.HoldingOtherClass, wire.HoldingNone}) {
			t.Errorf("got %q, want %s first", got, first)
		}
		station.Damage(capture.Object)
	}
}

func TestARecordingsKeyIsGoneFromTheDiskWhenItExpires(t *testing.T) {
	pgtest.Decline(t)
	station, expires := New(t), time.Now().Add(time.Hour)
	clip := addLabelled(t, station, "sound", wire.Label{Kind: wire.KindClip, Expires: expires})
	addLabelled(t, station, "sound", wire.Label{Kind: wire.KindClip, Expires: expires.Add(time.Hour)})
	keyIsOnDisk := func() bool {
		return slices.ContainsFunc(Must(filepath.Glob(filepath.Join(station.Dir, "catalog.db*"))), func(path string) bool {
			return bytes.Contains(Must(os.ReadFile(path)), clip.DataKey)
		})
	}
	if Must(0, station.Sweep(t.Context(), expires.Add(-time.Second))); !keyIsOnDisk() || station.Stored(rings.Local) != 2 {
		t.Fatal("it went before its time")
	}
	Must(0, station.Sweep(t.Context(), expires))
	if keyIsOnDisk() || station.Stored(rings.Local) != 1 || !slices.Contains(station.Audit(), "recording_expired allowed") {
		t.Errorf("%d objects are left; audited %q", station.Stored(rings.Local), station.Audit())
	}
}

func TestASpoiltPartIsTheWorkstationsLossAndNotTheCaptures(t *testing.T) {
	station := New(t)
	upload := station.Seal(make([]byte, wire.ResumableBytes))
	object := Must(io.ReadAll(upload.Body))
	send := func(from, to int) rings.Code {
		upload.Offset, upload.Body = int64(from), bytes.NewReader(object[from:to])
		_, err := station.Accept(t.Context(), upload)
		return fault.CodeOf(err)
	}
	got := []rings.Code{send(10, len(object)), send(0, 5000)}
	Must(0, os.WriteFile(Must(filepath.Glob(filepath.Join(station.Incoming, "*")))[0], make([]byte, 5000), 0o600))
	got = append(got, send(5000, len(object)), send(0, 7000), send(7000, len(object)))
	if want := []rings.Code{"cannot_resume", "wrong_size", "cannot_resume", "wrong_size", ""}; !slices.Equal(got, want) || station.Stored(rings.Local) != 1 {
		t.Errorf("got %q", got)
	}
}
