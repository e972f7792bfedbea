package features

import (
	"image"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// Words of 32 bits are never tallied, and are read by other code, so they are the reference.
func TestCountingFirstChangesNoMeasure(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		const side = 16
		bits, signed := rapid.SampledFrom([]int{2, 7, 8, 10, 16}).Draw(r, "bits"), rapid.IntRange(0, 1).Draw(r, "signed")
		short := rapid.SliceOfN(rapid.Uint16(), 2*side*side, 2*side*side).Draw(r, "words")
		long := make([]uint32, len(short))
		for i, word := range short {
			long[i] = uint32(word)
		}
		var found []measures
		masks := []image.Rectangle{image.Rect(0, 0, 5, rapid.IntRange(0, side).Draw(r, "masked rows"))}
		for allocated, values := range map[int][]byte{16: encode(short...), 32: encode(long...)} {
			source := sourceOf(native(side, "MONOCHROME2", 1, allocated, bits, values).SetInt(tag.PixelRepresentation, signed).
				SetInt(tag.NumberOfFrames, 2).SetInt(tag.PixelPaddingValue, 1).SetText(tag.RescaleSlope, "-2.5"))
			source.Masks = masks
			features, err := measure(t.Context(), source)
			if found = append(found, features.Measures); err != nil || len(features.Measures) < 4 {
				r.Fatal(features, err)
			}
		}
		for name, want := range found[0] {
			if got := found[1][name]; math.Abs(got-want) > 1e-6 {
				r.Errorf("%s is %v or %v", name, got, want)
			}
		}
	})
}

func TestTheNoiseOfOneBrightPixel(t *testing.T) {
	values := make([]byte, 25)
	values[12] = 100
	// Each of the nine inner pixels has it under one weight of the mask, and the weights' sizes sum to 16.
	if got, _ := measuresOf(native(5, "MONOCHROME2", 1, 8, 8, values)); math.Abs(got["noise"]-math.Sqrt(math.Pi/2)*16/(6*9)) > 1e-12 {
		t.Errorf("the noise is %v", got["noise"])
	}
}
