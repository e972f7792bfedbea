package intake_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/fault"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func sliceOf(patient, instance int) []byte {
	return Must(synthetic.Encode(synthetic.CT.Image(patient, instance)))
}

func TestABatchAnswersForEachCaptureAndSharesItsEvent(t *testing.T) {
	s := New(t)
	earlier := s.Seal(sliceOf(1, 1))
	object := Must(io.ReadAll(earlier.Body))
	earlier.Body = bytes.NewReader(object)
	Must(s.Accept(t.Context(), earlier))
	earlier.Body = bytes.NewReader(object)

	damaged := s.Seal(sliceOf(1, 9))
	spoilt := Must(io.ReadAll(damaged.Body))
	spoilt[100] ^= 1
	damaged.Body = bytes.NewReader(spoilt)
	uploads := []intake.Upload{
		s.Seal(sliceOf(1, 2)), earlier, s.Seal(sliceOf(2, 1)), damaged, s.Seal(sliceOf(1, 2)), s.Seal(sliceOf(1, 1)), s.Seal([]byte("not DICOM")), s.Seal(sliceOf(1, 3)),
	}
	// They come as one stream.
	var bodies []io.Reader
	for _, upload := range uploads {
		bodies = append(bodies, upload.Body)
	}
	stream := io.MultiReader(bodies...)
	for i := range uploads {
		uploads[i].Body = io.LimitReader(stream, uploads[i].Size)
	}
	before := len(s.Audit())
	var got []string
	for i, answer := range s.AcceptAll(t.Context(), uploads) {
		got = append(got, fmt.Sprint(fault.CodeOf(answer.Err), answer.Capture == uploads[i].Manifest.Capture.ID, answer.Duplicate))
	}
	if want := "true false,true false,true false,object_damagedfalse false,true true,true true,true false,true false"; strings.Join(got, ",") != want {
		t.Errorf("the answers are %q", got)
	}
	if s.Status() != (wire.Status{Ring1: 5, Pending: 5}) || s.Stored(rings.Local) != 5 || len(Must(s.Catalog.PendingSeries(t.Context(), 9))) != 3 {
		t.Errorf("%+v, with %d objects", s.Status(), s.Stored(rings.Local))
	}
	if transfers := strings.Count(strings.Join(s.Audit()[before:], ","), "transfer"); transfers != 1 {
		t.Errorf("%d events of transfer", transfers)
	}
}

func TestABatchThatIsCutLeavesNothingAndIsTakenWholeNextTime(t *testing.T) {
	s := New(t)
	var uploads []intake.Upload
	for instance := range 6 {
		uploads = append(uploads, s.Seal(sliceOf(1, instance)))
	}
	cut := slices.Clone(uploads)
	cut[4].Body = io.LimitReader(cut[4].Body, 5000)
	for _, answer := range s.AcceptAll(t.Context(), cut) {
		if !errors.Is(answer.Err, store.ErrWrongSize) {
			t.Errorf("got %v", answer.Err)
		}
	}
	if files := Must(filepath.Glob(filepath.Join(s.Dir, "ring1-*", "*"))); len(files) > 0 || s.Status().Ring1 > 0 {
		t.Fatalf("%d files are left, and %+v", len(files), s.Status())
	}
	for _, upload := range uploads {
		Must(upload.Body.(io.Seeker).Seek(0, io.SeekStart))
	}
	for _, answer := range s.AcceptAll(t.Context(), uploads) {
		Must(0, answer.Err)
	}
	if files := Must(filepath.Glob(filepath.Join(s.Dir, "ring1-*", "*"))); len(files) != 6 || s.Status().Ring1 != 6 {
		t.Errorf("%d files, and %+v", len(files), s.Status())
	}
}
