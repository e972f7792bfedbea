package deid_test

import (
	"bytes"
	"image"
	"image/draw"
	"image/jpeg"
	"os"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/policy/deid"
)

func saysDefaced(data *dicom.DataSet) bool {
	return slices.ContainsFunc(data.Items(tag.DeidentificationMethodCodeSequence), func(code *dicom.DataSet) bool { return code.Text(tag.CodeValue) == "113102" })
}

func TestAnEarlierDefacingIsKeptOnRecordUnlessAFaceRemains(t *testing.T) {
	defaced := scan().SetText(tag.BodyPartExamined, "BRAIN").SetItems(tag.DeidentificationMethodCodeSequence, new(dicom.DataSet).SetText(tag.CodeValue, "113102"))
	options := under(t, "research")
	if got := scrub(t, defaced, options); got.Status != deid.StatusReleased || !saysDefaced(got.DataSet) {
		t.Errorf("a defaced brain is %s, or has lost its code", got.Status)
	}
	options.SeriesFaceRisk, options.Reviewed = deid.ReasonHeadVolume, true
	if saysDefaced(scrub(t, defaced, options).DataSet) || saysDefaced(scrub(t, scan(), under(t, "research")).DataSet) {
		t.Error("a file claims a defacing that it has not had")
	}
}

func TestAPortraitSavedAsASecondaryCaptureIsHeld(t *testing.T) {
	photo := Must(jpeg.Decode(bytes.NewReader(Must(os.ReadFile(testenv.Shared(t, "clinic", "faces", "45cm.jpg"))))))
	grey := image.NewGray(photo.Bounds())
	draw.Draw(grey, grey.Rect, photo, image.Point{}, draw.Src)
	portrait := synthetic.Photograph.Image(1, 1).SetText(tag.Modality, "OT").SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.7").
		SetInt(tag.Rows, grey.Rect.Dy()).SetInt(tag.Columns, grey.Rect.Dx()).
		SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).SetBytes(tag.PixelData, grey.Pix)
	if got := scrub(t, portrait, inMode(t, deid.PixelsMask)); got.Status != deid.StatusHeld || got.Reason != deid.ReasonFacePhoto {
		t.Errorf("it is %s as %q", got.Status, got.Reason)
	}
}
