package features

import (
	"image"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

// drawGrey gives a CT whose values lie in runs: anywhere, at the ends of the range, or about the limits of the bands.
func drawGrey(r *rapid.T) Source {
	columns, rows, frames := rapid.IntRange(1, 90).Draw(r, "columns"), rapid.IntRange(1, 9).Draw(r, "rows"), rapid.IntRange(1, 3).Draw(r, "frames")
	allocated := rapid.SampledFrom([]int{16, 8}).Draw(r, "allocated")
	bits := allocated - rapid.IntRange(0, allocated-1).Draw(r, "spare bits")
	shift := rapid.IntRange(0, allocated-bits).Draw(r, "shift")
	slope := rapid.SampledFrom([]float64{1, -1, 0.5, 2, -2.5, 0.1, 0.037, 300, -1000}).Draw(r, "slope")
	intercept := rapid.SampledFrom([]float64{-1024, 0, 0.5, -190.5, -32768, 77.3}).Draw(r, "intercept")
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(r, "seed"), 0))
	some := func() int {
		limit := bands[random.IntN(len(bands)-1)].below
		return [...]int{random.IntN(1 << 16), int((limit - intercept) / slope), 0, 1 << (bits - 1)}[random.IntN(4)] + random.IntN(3) - 1
	}
	padding := some()
	var values []byte
	for i, value := 0, padding; i < columns*rows*frames; i++ {
		if random.IntN(3) == 0 {
			value = [...]int{some(), some(), padding}[random.IntN(3)]
		}
		own := (1<<bits - 1) << shift
		values = append(values, encode(uint16(value<<shift&own | random.Int()&^own))[:allocated/8]...)
	}
	data := native(rows, rapid.SampledFrom([]string{"MONOCHROME2", "MONOCHROME1"}).Draw(r, "model"), 1, allocated, bits, values).
		SetInt(tag.Columns, columns).SetInt(tag.NumberOfFrames, frames).SetInt(tag.HighBit, bits+shift-1).
		SetInt(tag.PixelRepresentation, rapid.IntRange(0, 1).Draw(r, "signed")).SetText(tag.Modality, "CT").
		SetFloat(tag.PixelSpacing, 0.8, 0.7).SetFloat(tag.RescaleSlope, slope).SetFloat(tag.RescaleIntercept, intercept)
	for _, t := range []tag.Tag{tag.PixelPaddingValue, tag.PixelPaddingRangeLimit}[:rapid.IntRange(0, 2).Draw(r, "padding")] {
		data.SetInt(t, int(uint16(padding)))
		padding = some()
	}
	source := sourceOf(data)
	for range rapid.IntRange(0, 3).Draw(r, "masks") {
		x, y := func() int { return random.IntN(columns+6) - 3 }, func() int { return random.IntN(rows+2) - 1 }
		source.Masks = append(source.Masks, image.Rect(x(), y(), x(), y()))
	}
	return source
}

func TestIntegersMeasureWhatFloatsDo(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		source := drawGrey(r)
		got, want := Must(measure(t.Context(), source)), Must(measureBy(t.Context(), source, false))
		if len(got.Maps) != 1 || !reflect.DeepEqual(got.Maps, want.Maps) || len(got.Measures) != len(want.Measures) {
			r.Fatalf("got %v, want %v", got, want)
		}
		for name, value := range want.Measures {
			size := math.Abs(value)
			if name == hounsfield.mean { // values of both signs may cancel
				size += want.Measures[hounsfield.deviation]
			}
			if found, ok := got.Measures[name]; !ok || !(math.Abs(found-value) <= 1e-9*size) {
				r.Errorf("%s is %v, want %v", name, found, value)
			}
		}
	})
}

// BenchmarkMeasureCTSlice has a disc of noisy soft tissue in padding, whose map has about 16,000 runs.
func BenchmarkMeasureCTSlice(b *testing.B) {
	const side, padding = 512, -2000
	random, stored := rand.New(rand.NewPCG(1, 2)), make([]int16, side*side)
	for i := range stored {
		if stored[i] = padding; math.Hypot(float64(i%side-side/2), float64(i/side-side/2)) < side/2 {
			stored[i] = int16(1024 + 20 + 28*random.NormFloat64())
		}
	}
	source := sourceOf(native(side, "MONOCHROME2", 1, 16, 16, encode(stored...)).SetInt(tag.PixelRepresentation, 1).
		SetText(tag.Modality, "CT").SetFloat(tag.RescaleIntercept, -1024).SetInt(tag.PixelPaddingValue, padding))
	for name, integers := range map[string]bool{"Integers": true, "Floats": false} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			var runs int
			for b.Loop() {
				runs = len(Must(measureBy(b.Context(), source, integers)).Maps["tissue"].Runs)
			}
			b.ReportMetric(float64(runs), "map-bytes")
		})
	}
}
