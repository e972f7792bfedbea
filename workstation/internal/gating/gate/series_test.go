package gate

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"io"
	"maps"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"syscall"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func addCT(s *Station, instances ...int) (ids []rings.ID) {
	for _, instance := range instances {
		ids = append(ids, add(s, synthetic.CT.Image(1, instance)))
	}
	return ids
}

func depthsOf(records []ring2doc.Record) (depths []float64) {
	for _, record := range records {
		header := Must(dicom.Read(bytes.NewReader(record.Header), int64(len(record.Header))))
		depths = append(depths, header.Data.Floats(tag.ImagePositionPatient)[2])
	}
	return depths
}

func TestASeriesIsOneDocumentInOrderAndALateSliceHasItMeasuredAgain(t *testing.T) {
	s, k := newKeeper(t)
	addCT(s, 5, 1, 4, 2)
	Must(gateAll(t, k))
	got := s.Ring2()
	if !slices.Equal(depthsOf(got.Records), []float64{5, 10, 20, 25}) || got.Documents != 2 || len(got.Images) != 4 {
		t.Fatalf("%d documents have the slices at %v", got.Documents, depthsOf(got.Records))
	}
	// With a gap, a volume would come out too small.
	if whole := got.Records[0].Series; !maps.Equal(whole.Measures, map[rings.Code]float64{"missing_slices": 1}) || whole.Edition != 1 {
		t.Errorf("the series has %+v", whole)
	}

	addCT(s, 3)
	Must(gateAll(t, k))
	got = s.Ring2()
	var area float64
	for _, record := range got.Records {
		area += record.Measures["fat_cm2"]
	}
	whole := got.Records[0].Series
	if !slices.Equal(depthsOf(got.Records), []float64{5, 10, 15, 20, 25}) || got.Documents != 2 || whole.Edition != 2 {
		t.Errorf("%d documents of edition %d have the slices at %v", got.Documents, whole.Edition, depthsOf(got.Records))
	}
	if whole.Measures["missing_slices"] != 0 || area < 500 || math.Abs(whole.Measures["fat_cm3"]-area*0.5) > 1e-6 {
		t.Errorf("slices 5 mm apart with %v cm² of fat give %v", area, whole.Measures)
	}
}

func TestOneEventCoversASeriesAndIsFoundByEachCapture(t *testing.T) {
	s, k := newKeeper(t)
	ids := addCT(s, 1, 2, 3)
	before := len(s.Audit())
	Must(gateAll(t, k))
	if got := s.Audit()[before:]; !slices.Equal(got, []string{"gate_read allowed", "deidentify allowed", "deidentify allowed"}) {
		t.Errorf("audited %q", got)
	}
	for _, id := range ids {
		var found []rings.Code
		for event, err := range s.Catalog.FindEvents(t.Context(), audit.Filter{Target: id}) {
			found = append(found, Must(event, err).Subtype+event.Payload.Purpose)
		}
		if !slices.Equal(found, []rings.Code{"capture", "transfer", "gate_read", "deidentifyrecords", "deidentifyimages"}) {
			t.Errorf("a capture's events are %q", found)
		}
		if trace := Must(s.Catalog.LatestTrace(t.Context(), id)); len(slices.Collect(trace.Decisions(deid.Filter{}))) == 0 {
			t.Error("a capture has an empty trace")
		}
	}
}

func TestOneSliceOfTheHeadHoldsTheWholeVolumeEvenLateAndARejectionLasts(t *testing.T) {
	s, k := newKeeper(t)
	ids := addCT(s, 1, 2)
	Must(gateAll(t, k))
	ids = append(ids, add(s, synthetic.CT.Image(1, 3).SetText(tag.BodyPartExamined, "HEAD")))
	held := func() (reasons []rings.Code) {
		Must(gateAll(t, k))
		for _, id := range ids {
			reasons = append(reasons, Must(s.Catalog.Image(t.Context(), id)).Held)
		}
		return reasons
	}
	if got := held(); !slices.Equal(got, []rings.Code{"head_volume", "head_volume", "head_volume"}) || len(s.Ring2().Images) > 0 || len(s.Ring2().Records) != 3 {
		t.Fatalf("held as %q, with %d maps left in Ring 2", got, len(s.Ring2().Images))
	}
	Must(0, s.Catalog.Reject(t.Context(), ids[0], s.Site.Event(audit.TypeAction, "review_reject", s.Site.System(), rings.Ref{})))
	release(t, s, ids[1])
	got, released := held(), Must(s.Catalog.Capture(t.Context(), ids[1])).Record
	if images := s.Ring2().Images; !slices.Equal(got, []rings.Code{"", "", "head_volume"}) || len(images) != 1 || images[released].Maps == nil {
		t.Errorf("after one no and one yes: held as %q, with %d maps in Ring 2", got, len(images))
	}
}

func TestEarlierStillsAndLostSlicesKeepTheirRecordsUnread(t *testing.T) {
	for _, modality := range []synthetic.Modality{synthetic.Mammography, synthetic.CT} {
		s, k := newKeeper(t)
		first := s.Add(Must(synthetic.Encode(modality.Image(1, 1))))
		Must(gateAll(t, k))
		before := s.Ring2()
		s.Damage(first.Object)
		add(s, modality.Image(1, 2))
		Must(gateAll(t, k))
		after := s.Ring2()
		i := slices.IndexFunc(after.Records, func(r ring2doc.Record) bool { return r.ID == first.Record })
		if s.Status() != (wire.Status{Ring1: 2, Ring2: 2}) || len(after.Records) != 2 || i < 0 || !bytes.Equal(after.Records[i].Header, before.Records[0].Header) ||
			!reflect.DeepEqual(after.Images[first.Record], before.Images[first.Record]) {
			t.Errorf("%+v, with %d records", s.Status(), len(after.Records))
		}
	}
}

// A failing store refuses its nth write or deletion, before or after it has taken effect.
type failingStore struct {
	store.Store
	left  *int
	after bool
}

func (f failingStore) do(change func() error) error {
	if *f.left--; *f.left >= 0 {
		return change()
	}
	if f.after && *f.left == -1 {
		_ = change()
	}
	return syscall.EIO
}

func (f failingStore) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	return f.do(func() error { return f.Store.Put(ctx, ref, size, content) })
}

func (f failingStore) Delete(ctx context.Context, ref rings.Ref) error {
	return f.do(func() error { return f.Store.Delete(ctx, ref) })
}

// The first slice is lost from Ring 1, so only a sound change of edition keeps its record.
func TestAFaultAtAnyStepOfANewEditionLosesAndDoublesNothing(t *testing.T) {
	for step, failed := 0, true; failed; step++ {
		s, k := newKeeper(t)
		// The cloud's view: what it found when it was last told of each object.
		known := map[rings.ID]int{}
		k.Editions.Changed = func(ctx context.Context, _ rings.ID, ids ...rings.ID) error {
			for _, id := range ids {
				content, _ := ring2doc.Open(ctx, s.Objects, s.Roots, s.Catalog.Ref(rings.Features, id))
				known[id] = len(Must(ring2doc.Records(id, content)))
			}
			return nil
		}
		lost := addCT(s, 1, 2)[0]
		Must(gateAll(t, k))
		s.Damage(lost)
		addCT(s, 3)
		for range 2 {
			k.Editions.Ring2.Store = failingStore{s.Objects, new(step / 2), step%2 == 1}
			if _, err := gateAll(t, k); err == nil {
				break
			}
		}
		failed = s.Status().Pending > 0
		k.Editions.Ring2.Store = s.Objects
		Must(gateAll(t, k))
		got, told := s.Ring2(), 0
		for _, count := range known {
			told += count
		}
		if depths := slices.Sorted(slices.Values(depthsOf(got.Records))); !slices.Equal(depths, []float64{5, 10, 15}) || len(got.Images) != 3 || told != 3 || s.Status().Ring2 != 3 {
			t.Fatalf("after a fault at step %d: slices at %v, %d maps, %d records as the cloud knows them, %+v", step, depths, len(got.Images), told, s.Status())
		}
		if !failed && step < 8 {
			t.Fatalf("only %d steps could fail", step)
		}
	}
}

func TestALateSliceReplacesTheRecordsOfTheFirstFormat(t *testing.T) {
	s, k := newKeeper(t)
	old := s.Add(Must(synthetic.Encode(synthetic.CT.Image(1, 1))))
	Must(0, s.Exec(`UPDATE captures SET in_series = 0`))
	old.InSeries = false
	Must(0, k.route(t.Context(), old))
	if got := s.Ring2(); len(got.Records) != 1 || got.Records[0].Series.Edition != 0 || len(got.Images) != 1 {
		t.Fatalf("the first format gave %+v", got)
	}
	addCT(s, 2)
	Must(gateAll(t, k))
	if got := s.Ring2(); !slices.Equal(depthsOf(got.Records), []float64{5, 10}) || got.Documents != 2 || got.Records[0].ID != old.Record {
		t.Errorf("%d documents have the slices at %v", got.Documents, depthsOf(got.Records))
	}
}

func TestALongSeriesWaitsSealedAndLeavesInParts(t *testing.T) {
	s, k := newKeeper(t)
	k.Rules, k.WorkDir = Must(Config{Images: []string{"ct"}}.Load()), filepath.Join(t.TempDir(), "work")
	const slices = 24
	for instance := range slices {
		add(s, synthetic.CT.Image(1, instance).SetInt(tag.Rows, 512).SetInt(tag.Columns, 512).SetBytes(tag.PixelData, make([]byte, 512*512*2)))
	}
	Must(gateAll(t, k))
	got := s.Ring2()
	if len(got.Records) != slices || len(got.Images) != slices || got.Documents != 4 || len(got.Images[got.Records[slices-1].ID].File) < 512*512*2 {
		t.Errorf("%d documents have %d records and %d images", got.Documents, len(got.Records), len(got.Images))
	}
	if left := Must(os.ReadDir(k.WorkDir)); len(left) > 0 {
		t.Errorf("%d working files are left", len(left))
	}
}

func TestMaskingAndMeasuringDecodeThePixelsOnce(t *testing.T) {
	tools := t.TempDir()
	runs := filepath.Join(tools, "runs")
	compressed := filepath.Join(tools, "compressed")
	plain := filepath.Join(tools, "plain")
	Must(0, os.WriteFile(plain, Must(synthetic.Encode(synthetic.CT.Image(1, 1))), 0o600))
	converter := testenv.Program(t, "gdcmconv")
	// A 12-bit JPEG is decoded by GDCM, whose runs can be counted.
	Must(exec.CommandContext(t.Context(), testenv.Program(t, "dcmcjpeg"), "--encode-extended", "--uid-never", plain, compressed).Output())
	Must(0, os.WriteFile(filepath.Join(tools, "gdcmconv"), fmt.Appendf(nil, "#!/bin/sh\necho >>%s\nexec %s \"$@\"\n", runs, converter), 0o700))
	t.Setenv("PATH", tools)
	decodings := func(cfg Config, masks ...image.Rectangle) int {
		Must(0, os.WriteFile(runs, nil, 0o600))
		s, k := newKeeper(t)
		k.Rules = Must(cfg.Load())
		id := s.Add(Must(os.ReadFile(compressed))).ID
		if len(masks) > 0 {
			Must(0, s.Exec(`UPDATE captures SET state = 'held'`))
			release(t, s, id, masks...)
		}
		if got := gateOne(t, s, k, id); got.Maps == nil || (got.File != nil) != (len(masks) > 0) {
			t.Fatalf("%s, with the image held as %q", got.state, got.imageHeld)
		}
		return len(Must(os.ReadFile(runs)))
	}
	if measured, masked := decodings(Config{}), decodings(Config{Images: []string{"ct"}}, image.Rect(0, 0, 9, 9)); measured == 0 || masked != measured {
		t.Errorf("the decoder ran %d times to measure, and %d times to mask, write and measure", measured, masked)
	}
}
