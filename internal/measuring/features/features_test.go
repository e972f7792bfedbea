package features

import (
	"encoding/binary"
	"image"
	"math"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy"
)

// phantom is 256 by 256, with pixels 0.8 mm tall and 0.7 mm wide: discs of fat, muscle
// and bone with radii of 80, 60 and 25 mm, one inside the other, in air.
func phantom() *dicom.DataSet {
	stored := make([]int16, 256*256)
	for i := range stored {
		hu := -1000
		switch radius := math.Hypot((float64(i%256)-127.5)*0.7, (float64(i/256)-127.5)*0.8); {
		case radius < 25:
			hu = 900
		case radius < 60:
			hu = 50
		case radius < 80:
			hu = -100
		}
		stored[i] = int16((hu + 1024) / 2)
	}
	return native(256, "MONOCHROME2", 1, 16, 16, encode(stored...)).SetInt(tag.PixelRepresentation, 1).SetText(tag.Modality, "CT").
		SetFloat(tag.PixelSpacing, 0.8, 0.7).SetFloat(tag.RescaleSlope, 2).SetFloat(tag.RescaleIntercept, -1024)
}

func expand(m policy.LabelMap) (labels []byte) {
	for runs := m.Runs; len(runs) > 0; {
		count, size := binary.Uvarint(runs[1:])
		for range count {
			labels = append(labels, runs[0])
		}
		runs = runs[1+size:]
	}
	return labels
}

func TestAreasOnAPhantomAreRightToOnePercent(t *testing.T) {
	found, err := measure(t.Context(), sourceOf(phantom()))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range (measures{
		"fat_cm2": math.Pi * (8*8 - 6*6), "muscle_cm2": math.Pi * (6*6 - 2.5*2.5), "bone_cm2": math.Pi * 2.5 * 2.5, "hu_min": -1000, "hu_max": 900,
	}) {
		if got := found.Measures[name]; math.Abs(got/want-1) > 0.01 {
			t.Errorf("%s = %.2f, want %.2f", name, got, want)
		}
	}
	labels := expand(found.Maps["tissue"])
	if row := labels[128*256:]; len(labels) != 256*256 || [4]byte{row[0], row[30], row[60], row[128]} != [4]byte{unlabelled, fat, muscle, bone} {
		t.Error("the map does not show the discs")
	}
}

func TestTheEndsOfEachRange(t *testing.T) {
	for hu, want := range map[float64]uint8{-191: unlabelled, -190: fat, -30: fat, -29: muscle, 150: muscle, 151: unlabelled, 400: unlabelled, 401: bone} {
		if got := bandOf(hu).label; got != want {
			t.Errorf("%v HU is label %d, want %d", hu, got, want)
		}
	}
}

func TestIntensityLeavesOutPaddingAndMasksAndNamesItsUnit(t *testing.T) {
	slice := func() *dicom.DataSet {
		return native(2, "MONOCHROME2", 1, 16, 16, encode[int16](-2000, 999, 10, 30)).SetInt(tag.PixelRepresentation, 1).
			SetInt(tag.PixelPaddingValue, -2000).SetFloat(tag.RescaleSlope, 0.5).SetFloat(tag.RescaleIntercept, 100)
	}
	for want, data := range map[unit]*dicom.DataSet{
		hounsfield: slice().SetText(tag.Modality, "CT"), becquerel: slice().SetText(tag.Units, "BQML"),
		arbitrary: slice().SetText(tag.Modality, "CT").SetText(tag.ImageType, "ORIGINAL", "PRIMARY", "LOCALIZER"),
	} {
		source := sourceOf(data)
		source.Masks = []image.Rectangle{image.Rect(1, 0, 2, 1)}
		found, _ := measure(t.Context(), source)
		if got := found.Measures; got[want.mean] != 110 || got[want.deviation] != 5 || got[want.least] != 105 || got[want.most] != 115 {
			t.Errorf("%s: %v", want.name, got)
		}
		if _, hasArea := found.Measures["fat_cm2"]; hasArea || (found.Maps != nil) != (want == hounsfield) {
			t.Errorf("%s: an area without a spacing, or a map without Hounsfield units", want.name)
		}
	}
}
