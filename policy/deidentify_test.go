package policy

import (
	"bytes"
	"context"
	"errors"
	"image"
	"io"
	"math"
	"testing"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func cleanImage() *dicom.DataSet { return synthetic.CT.Image(1, 1) }

func encode(t *testing.T, data *dicom.DataSet) []byte {
	t.Helper()
	file, err := synthetic.Encode(data)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func captureOf(t *testing.T, data *dicom.DataSet) Capture { return captureOfFile(t, encode(t, data)) }

func captureOfFile(t *testing.T, file []byte) Capture {
	return Capture{
		Content: bytes.NewReader(file), Size: int64(len(file)), Pseudonym: rings.NewID(),
		Options: deid.Options{Profile: profile(t, "safe-harbor"), Key: rings.NewKey()},
	}
}

func profile(t *testing.T, name string) *deid.Profile {
	t.Helper()
	found, err := deid.Builtin(name)
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestARecordHasAHeaderAndMeasuresButNoIdentityOrPixels(t *testing.T) {
	gate, audited := newGate()
	capture := captureOf(t, cleanImage().SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.7").Remove(tag.BurnedInAnnotation))
	capture.Measure = func(context.Context, []image.Rectangle, bool) (Features, error) {
		return Features{Measures: map[rings.Code]float64{"noise": 0.25, "broken": math.Inf(1), "DOE^JANE": 1}}, nil
	}
	cleared, err := gate.Deidentify(t.Context(), newMove(rings.Local, rings.Features), capture)
	if err != nil {
		t.Fatal(err)
	}
	got, err := ring2doc.Parse(cleared.Content)
	if err != nil || got.Subject != capture.Pseudonym || got.TextRisk != deid.ReasonSecondaryCapture ||
		len(got.Measures) != 1 || got.Measures["noise"] != 0.25 {
		t.Errorf("got subject %v, risk %q and measures %v: %v", got.Subject, got.TextRisk, got.Measures, err)
	}
	header, err := dicom.Read(bytes.NewReader(got.Header), int64(len(got.Header)))
	if err != nil || header.Data.Text(tag.Modality) != "CT" || header.Data.PixelElement() != nil {
		t.Errorf("the header must keep the modality and lose the pixels: %v", err)
	}
	if bytes.Contains(got.Header, []byte(synthetic.NameMarker)) || bytes.Contains(got.Header, []byte(synthetic.UIDRoot)) {
		t.Error("the header holds an identifier")
	}
	if (*audited)[0].Trace == nil {
		t.Error("the decision came without its trace")
	}
}

func TestWhatTheGateStops(t *testing.T) {
	t.Setenv("PATH", "") // so that Tesseract clears nothing
	class := func(uid string) *dicom.DataSet { return cleanImage().SetText(tag.SOPClassUID, uid) }
	whole := encode(t, cleanImage())
	keepsIdentity, noPseudonym := captureOfFile(t, whole), captureOfFile(t, whole)
	keepsIdentity.Options.Profile, noPseudonym.Pseudonym = profile(t, "foi-legal"), rings.ID{}
	for _, c := range []struct {
		capture Capture
		want    Refusal
	}{
		{captureOf(t, cleanImage().SetText(tag.BurnedInAnnotation, "YES")), Refusal{OutcomeHeld, deid.ReasonBurnedInAnnotation}},
		{captureOf(t, class("1.2.840.10008.5.1.4.1.1.6.1").SetText(tag.Modality, "US")), Refusal{OutcomeHeld, deid.ReasonUltrasound}},
		{captureOf(t, class("1.2.840.10008.5.1.4.1.1.77.1.4").SetText(tag.Modality, "XC")), Refusal{OutcomeHeld, deid.ReasonFacePhoto}},
		{captureOfFile(t, []byte("\x00\x00\x00\x18ftypheic\x00\x00\x00\x00")), Refusal{OutcomeHeld, "heic"}},
		{
			captureOf(t, class("1.2.840.10008.5.1.4.1.1.104.1").SetBytes(tag.EncapsulatedDocument, []byte("%PDF-1.4"))),
			Refusal{OutcomeHeld, deid.ReasonEmbeddedDocument},
		},
		{captureOfFile(t, nil), Refusal{OutcomeRefused, "empty_file"}},
		{captureOfFile(t, whole[:len(whole)-1]), Refusal{OutcomeRefused, "cut_short"}},
		{captureOfFile(t, []byte("Dear colleague,")), Refusal{OutcomeRefused, "unknown_type"}},
		{keepsIdentity, Refusal{OutcomeRefused, ReasonKeepsIdentity}},
		{noPseudonym, Refusal{OutcomeRefused, ReasonIncompleteMove}},
	} {
		gate, audited := newGate()
		cleared, err := gate.Deidentify(t.Context(), newMove(rings.Local, rings.Features), c.capture)
		refusal, ok := errors.AsType[*Refusal](err)
		if !ok || *refusal != c.want || cleared.Content != nil || cleared.Permit != (Permit{}) {
			t.Errorf("got %v, want %v", err, &c.want)
		}
		if len(*audited) != 1 || (*audited)[0].Reason != c.want.Reason {
			t.Errorf("%s: audited %v", c.want.Reason, *audited)
		}
	}
}

type failingSource struct{}

func (failingSource) ReadAt([]byte, int64) (int, error) { return 0, io.ErrClosedPipe }

func TestAFailingStoreIsNoVerdictOnTheCapture(t *testing.T) {
	gate, audited := newGate()
	capture := captureOf(t, cleanImage())
	capture.Content = failingSource{}
	_, err := gate.Deidentify(t.Context(), newMove(rings.Local, rings.Features), capture)
	if !errors.Is(err, io.ErrClosedPipe) || reasonOf(err) != "" || len(*audited) != 0 {
		t.Errorf("got %v, and audited %v", err, *audited)
	}
}
