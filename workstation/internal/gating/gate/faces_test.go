package gate

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// A headScan is a station, and a CT of a head whose slices it can be sent. They go from the chin to the forehead, and no attribute names the head.
type headScan struct {
	*Station
	t      *testing.T
	k      *Keeper
	slices []*dicom.DataSet
	sent   map[int]rings.ID
}

const (
	headSlices = 32
	// throughNose is a slice, and noseTip and midBrain are pixels of it and of the last.
	throughNose, noseTip, midBrain = 11, 11*128 + 64, 64*128 + 64
)

func newHeadScan(t *testing.T, cfg Config) *headScan {
	s, k := newKeeper(t)
	k.Rules = Must(cfg.Load())
	scan := synthetic.Axial()
	scan.Slices, scan.Step = headSlices, 5
	return &headScan{s, t, k, scan.Of(synthetic.CT, 1, synthetic.Head), map[int]rings.ID{}}
}

func (h *headScan) send(from, to int) {
	for n := from; n < to; n++ {
		h.sent[n] = add(h.Station, h.slices[n])
	}
}

func (h *headScan) capture(n int) catalog.Capture {
	return Must(h.Catalog.Capture(h.t.Context(), h.sent[n]))
}

func (h *headScan) decide(decision rings.Code, held int) error {
	return h.k.DecideFace(h.t.Context(), h.Site.System(), h.capture(throughNose), wire.FaceDecision{Decision: decision, Held: held})
}

// want runs the gate, and counts the slices by why they are held, or else as "whole" or "defaced" if they are in Ring 2, and "kept" if not.
func (h *headScan) want(want map[rings.Code]int) {
	h.t.Helper()
	Must(gateAll(h.t, h.k))
	got, ring2 := map[rings.Code]int{}, h.Ring2()
	defaced := map[rings.ID]bool{}
	for _, record := range ring2.Records {
		defaced[record.ID] = faces.RecordsDefacing(Must(dicom.Read(bytes.NewReader(record.Header), int64(len(record.Header)))).Data)
	}
	for n, id := range h.sent {
		held, record := Must(h.Catalog.Image(h.t.Context(), id)).Held, h.capture(n).Record
		switch _, left := ring2.Images[record]; {
		case left && defaced[record]:
			got[held+"defaced"]++
		case left:
			got[held+"whole"]++
		case held != "":
			got[held]++
		default:
			got["kept"]++
		}
	}
	if !maps.Equal(got, want) || len(ring2.Records) != len(h.sent) {
		h.t.Fatalf("got %v with %d records, want %v", got, len(ring2.Records), want)
	}
}

// at returns the stored value and the tissue label that Ring 2 has at a pixel of a slice.
func (h *headScan) at(slice, pixel int) (stored uint16, label byte) {
	image := h.Ring2().Images[h.capture(slice).Record]
	file := Must(dicom.Read(bytes.NewReader(image.File), int64(len(image.File))))
	stored = binary.LittleEndian.Uint16(Must(io.ReadAll(file.Data.Get(tag.PixelData).Data().Open()))[2*pixel:])
	for runs := image.Maps["tissue"].Runs; ; {
		length, size := binary.Uvarint(runs[1:])
		if pixel -= int(length); pixel < 0 {
			return stored, runs[0]
		}
		runs = runs[1+size:]
	}
}

func TestAFaceThatLateSlicesCompleteTakesTheEarlierOnesBack(t *testing.T) {
	h := newHeadScan(t, Config{})
	h.slices[throughNose].SetText(tag.BurnedInAnnotation, "YES")
	t.Setenv("PATH", "") // so that only a reviewer clears that slice
	h.send(throughNose-1, throughNose+2)
	Must(gateAll(t, h.k))
	release(t, h.Station, h.sent[throughNose])
	h.want(map[rings.Code]int{"whole": 3})
	h.send(throughNose+2, headSlices)
	h.want(map[rings.Code]int{"head_volume": 22})
	// It has now been approved for its text, and then for its face.
	release(t, h.Station, h.sent[throughNose])
	h.want(map[rings.Code]int{"head_volume": 21, "whole": 1})
}

func TestAnApprovalOfTextDoesNotReleaseAFaceThatWasKnown(t *testing.T) {
	h := newHeadScan(t, Config{})
	h.slices[throughNose].SetText(tag.BurnedInAnnotation, "YES")
	t.Setenv("PATH", "")
	h.send(10, headSlices)
	Must(gateAll(t, h.k))
	release(t, h.Station, h.sent[throughNose])
	h.want(map[rings.Code]int{"head_volume": 22})
}

func TestTheSettingDefacesImagesAndMapsAlikeOnceItCan(t *testing.T) {
	h := newHeadScan(t, Config{Faces: "deface", Images: []string{"CT"}})
	h.send(10, 13)
	h.want(map[rings.Code]int{"whole": 3})
	if stored, label := h.at(throughNose, noseTip); stored != 1034 || label == 0 {
		t.Fatalf("the nose is %d, labelled %d", stored, label)
	}
	h.send(13, 20)
	h.want(map[rings.Code]int{"deface_unsure": 10})
	h.send(20, headSlices)
	h.want(map[rings.Code]int{"defaced": 22})
	if stored, label := h.at(throughNose, noseTip); stored != 24 || label != 0 {
		t.Errorf("the nose is now %d, labelled %d", stored, label)
	}
	if stored, label := h.at(headSlices-1, midBrain); stored != 24+synthetic.BrainLevel || label == 0 {
		t.Errorf("the brain is now %d, labelled %d", stored, label)
	}
	if _, err := (Config{Faces: "blur"}).Load(); !errors.Is(err, errFaces) {
		t.Errorf("an unknown setting gave %v", err)
	}
}

func TestOneDecisionCoversTheSeriesAndSaysWhatBecomesOfALateSlice(t *testing.T) {
	const first, held = 8, headSlices - 8
	for decision, want := range map[rings.Code][2]map[rings.Code]int{
		wire.FaceDeface:  {{"defaced": held}, {"defaced": held + 1, "deface_unsure": 1}},
		wire.FaceRelease: {{"whole": held}, {"whole": held, "head_volume": 2}},
		wire.FaceReject:  {{"kept": held}, {"kept": held + 2}},
	} {
		t.Run(string(decision), func(t *testing.T) {
			h := newHeadScan(t, Config{})
			h.send(first, headSlices)
			h.want(map[rings.Code]int{"head_volume": held})
			if err := h.decide(decision, held-1); !errors.Is(err, catalog.ErrSeriesChanged) {
				t.Fatalf("a decision about fewer slices gave %v", err)
			}
			Must(0, h.decide(decision, held))
			h.want(want[0])
			if err := h.decide(decision, held); !errors.Is(err, catalog.ErrNotHeld) {
				t.Errorf("a second decision gave %v", err)
			}
			if !slices.Contains(h.Audit(), "review_"+string(decision)+" allowed") {
				t.Errorf("audited %q", h.Audit())
			}
			h.slices[first-2].SetText(tag.ImageType, "ORIGINAL", "PRIMARY", "MIP")
			h.send(first-2, first)
			h.want(want[1])
		})
	}
}

func TestARejectionOutlastsTheSettingAndLaterPasses(t *testing.T) {
	h := newHeadScan(t, Config{})
	h.send(10, headSlices)
	h.want(map[rings.Code]int{"head_volume": 22})
	Must(0, h.decide(wire.FaceReject, 22))
	h.k.Rules = Must(Config{Faces: "deface"}.Load())
	for n := 9; n > 7; n-- {
		h.send(n, n+1)
		h.want(map[rings.Code]int{"kept": headSlices - n})
	}
}
