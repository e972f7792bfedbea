package gate

import (
	"bytes"
	"image"
	"image/jpeg"
	"image/png"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/features"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// passed is all that Ring 2 and the catalog hold of one capture.
type passed struct {
	ring2doc.Record
	Maps          map[rings.Code]ring2doc.Map
	File          []byte
	state, reason rings.Code
	imageHeld     rings.Code
}

func gateOne(t *testing.T, s *Station, k *Keeper, id rings.ID) (got passed) {
	Must(gateAll(t, k))
	capture, all := Must(s.Catalog.Capture(t.Context(), id)), s.Ring2()
	if got.Maps, got.File = all.Images[capture.Record].Maps, all.Images[capture.Record].File; len(all.Records) > 0 {
		got.Record = all.Records[0]
	}
	got.state, got.reason, got.imageHeld = capture.State, capture.Reason, Must(s.Catalog.Image(t.Context(), id)).Held
	return got
}

func release(t *testing.T, s *Station, id rings.ID, masks ...image.Rectangle) {
	event := s.Site.Event(audit.TypeAction, "review_release", s.Site.System(), s.Catalog.Ref(rings.Local, id))
	Must(0, s.Catalog.Review(t.Context(), catalog.Image{Capture: id, Cleared: true, Masks: masks}, event))
}

func add(s *Station, data *dicom.DataSet) rings.ID { return s.Add(Must(synthetic.Encode(data))).ID }

func TestACTsFeaturesAndMapLeaveButNotItsPixels(t *testing.T) {
	s, k := newKeeper(t)
	got := gateOne(t, s, k, add(s, synthetic.CT.Image(1, 1)))
	if got.Measures["muscle_cm2"] < 100 || got.Measures["hu_min"] != -1024 || got.Maps["tissue"].Columns != 96 || got.File != nil || got.imageHeld != "" {
		t.Errorf("got %v, with %d bytes of image", got.Measures, len(got.File))
	}
}

func TestAHeadsMapAndImageWaitForAReviewer(t *testing.T) {
	s, k := newKeeper(t)
	k.Rules = Must(Config{Images: []string{"ct"}}.Load())
	id := add(s, synthetic.CT.Image(1, 1).SetText(tag.BodyPartExamined, "HEAD"))
	got := gateOne(t, s, k, id)
	if got.state != catalog.StateRing2 || got.imageHeld != "head_volume" || got.Maps != nil || got.File != nil || !slices.Contains(s.Audit(), "deidentify held head_volume") {
		t.Fatalf("before the review: %s, with the image held as %q", got.state, got.imageHeld)
	}
	release(t, s, id, image.Rect(0, 0, 96, 48))
	after := gateOne(t, s, k, id)
	if after.imageHeld != "" || after.Maps == nil || after.Measures["muscle_cm2"] > 0.6*got.Measures["muscle_cm2"] {
		t.Errorf("after it: held as %q, with %v", after.imageHeld, after.Measures)
	}
	file := Must(dicom.Read(bytes.NewReader(after.File), int64(len(after.File))))
	top := make([]byte, 96*48*2)
	Must(Must(file.Data.Pixels()).Data.ReadAt(top, 0))
	if bytes.Contains(after.File, []byte(synthetic.NameMarker)) || slices.Max(top) != 0 {
		t.Error("the image has a name, or lacks the reviewer's mask")
	}
}

func TestAPhotoIsHeldShownToAReviewerAndThenMeasured(t *testing.T) {
	t.Setenv("PATH", "")
	s, k := newKeeper(t)
	picture := image.NewGray(image.Rect(0, 0, 600, 300))
	picture.Pix[5000] = 255
	var file bytes.Buffer
	Must(0, png.Encode(&file, picture))
	id := s.Add(file.Bytes()).ID
	if got := gateOne(t, s, k, id); got.state != catalog.StateHeld || got.reason != "face_photo" || got.Kind != "" {
		t.Fatalf("%s as %s", got.state, got.reason)
	}
	thumbnail := Must(jpeg.DecodeConfig(bytes.NewReader(Must(k.Derive(t.Context(), Must(s.Catalog.Capture(t.Context(), id)), "thumbnail", 0)))))
	if thumbnail.Width != 256 || thumbnail.Height != 128 {
		t.Errorf("the thumbnail is %d by %d", thumbnail.Width, thumbnail.Height)
	}
	release(t, s, id)
	if got := gateOne(t, s, k, id); got.state != catalog.StateRing2 || got.Measures["level_max"] != 255 || got.File != nil {
		t.Errorf("after the review: %s, with %v", got.state, got.Measures)
	}
}

func TestAnUltrasoundThatItsDeviceProfileClearsIsMeasuredMasked(t *testing.T) {
	t.Setenv("PATH", "")
	s, k := newKeeper(t)
	id := add(s, synthetic.Ultrasound.Image(1, 1))
	if got := gateOne(t, s, k, id); got.reason != "burned_in_annotation" {
		t.Fatalf("without a profile: %s", got.state)
	}
	devices := filepath.Join(s.Dir, "devices.toml")
	Must(0, os.WriteFile(devices, []byte("[[device]]\nmaker='Acme'\nmodel='Phantom'\ncolumns=96\nrows=96\nboxes=['0,0,96,90']"), 0o600))
	k.Rules = Must(Config{DevicesFile: devices}.Load())
	Must(0, s.Catalog.Retry(t.Context(), id, s.Site.Event(audit.TypeAction, "move_request", s.Site.System(), rings.Ref{})))
	got, trace := gateOne(t, s, k, id), Must(s.Catalog.LatestTrace(t.Context(), id))
	masks := slices.Collect(trace.Decisions(deid.Filter{Action: "masked"}))
	if got.state != catalog.StateRing2 || got.Measures["level_max"] > 900 || got.File != nil || masks[0].Rule != "device_profile" {
		t.Errorf("with one: %s, %v", got.state, got.Measures)
	}
}

func TestWithoutADecoderTheHeaderMovesAndTheImageIsHeld(t *testing.T) {
	t.Setenv("PATH", "")
	for _, modality := range []synthetic.Modality{synthetic.CT, synthetic.Ultrasound} {
		s, k := newKeeper(t)
		var file bytes.Buffer
		Must(0, (&dicom.File{Syntax: "1.2.840.10008.1.2.4.201", Data: modality.Image(1, 1).Put(dicom.Element{
			Tag: tag.PixelData, VR: dicom.OB, Encapsulated: &dicom.Encapsulated{Fragments: []dicom.Bulk{dicom.BulkOf([]byte{0xFF, 0x4F, 0xFF, 0xD9})}},
		})}).Write(&file))
		if got := gateOne(t, s, k, s.Add(file.Bytes()).ID); got.state != catalog.StateRing2 || got.Header == nil || got.imageHeld != "needs_libgdcm_tools" {
			t.Errorf("%s, with the image held as %q", got.state, got.imageHeld)
		}
	}
}

func TestAModelsAnswerReachesRing2OrHoldsTheCapture(t *testing.T) {
	for answer, reason := range map[string]rings.Code{`{"numbers":{"score":0.5}}`: "", `{"numbers":{"score":"Roe"}}`: "model_answer"} {
		s, k := newKeeper(t)
		k.Rules = Must(Config{Model: features.Model{Command: []string{"echo", answer}, Numbers: []features.Number{{Name: "score", Max: 1}}}}.Load())
		got := gateOne(t, s, k, add(s, synthetic.MR.Image(1, 1)))
		if got.reason != reason || (got.Measures["model_score"] == 0.5) != (reason == "") {
			t.Errorf("%s gave %q and %v", answer, got.reason, got.Measures)
		}
	}
}

func TestAnImageHeldForAnIdentifierHasItsAttributeInTheTrace(t *testing.T) {
	s, k := newKeeper(t)
	k.Rules = Must(Config{Images: []string{"ct"}}.Load())
	data := synthetic.CT.Image(1, 1)
	id := add(s, data.SetBytes(tag.ICCProfile, []byte("made for "+data.Text(tag.PatientID))))
	got, trace := gateOne(t, s, k, id), Must(s.Catalog.LatestTrace(t.Context(), id))
	if got.state != catalog.StateRing2 || got.imageHeld != deid.ReasonIdentifierRemains || trace.HeldBy() != "ICCProfile" {
		t.Errorf("%s, with the image held as %q for %q", got.state, got.imageHeld, trace.HeldBy())
	}
}
