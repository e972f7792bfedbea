package quality

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/dicom/tag"
	"github.com/ringfence/ringfence/rings"
)

func image(side int, photometric string, samples, allocated, stored int, pixels []byte) *dicom.DataSet {
	return new(dicom.DataSet).SetInt(tag.Rows, side).SetInt(tag.Columns, side).SetText(tag.PhotometricInterpretation, photometric).
		SetInt(tag.SamplesPerPixel, samples).SetInt(tag.BitsAllocated, allocated).SetInt(tag.BitsStored, stored).
		SetInt(tag.HighBit, stored-1).SetBytes(tag.PixelData, pixels)
}

func encode[T any](values ...T) []byte {
	encoded, _ := binary.Append(nil, binary.LittleEndian, values)
	return encoded
}

func TestOneEdgeMeasuresTheSameInEveryLayout(t *testing.T) {
	// Four rows of one dark pixel and three bright ones. The edge's gradient is
	// half the range, at two of the four inner pixels.
	want := map[rings.Code]float64{Exposure: 0.75, Contrast: math.Sqrt(3) / 4, Sharpness: math.Sqrt(0.125), Noise: 0, Clipping: 0.25}
	rows := func(row []byte) []byte { return slices.Repeat(row, 4) }
	grey, junk := rows([]byte{0, 90, 90, 90}), rows([]byte{7, 200, 31, 5})
	for name, data := range map[string]*dicom.DataSet{
		"8 bits":       image(4, "MONOCHROME2", 1, 8, 8, grey),
		"inverted":     image(4, "MONOCHROME1", 1, 8, 8, rows([]byte{255, 9, 9, 9})),
		"spare bits":   image(4, "MONOCHROME2", 1, 16, 12, rows(encode[uint16](0xF000, 900, 0x1000+900, 900))),
		"high bit 15":  image(4, "MONOCHROME2", 1, 16, 12, rows(encode[uint16](3, 0x905, 0x900, 0x90F))).SetInt(tag.HighBit, 15),
		"signed":       image(4, "MONOCHROME2", 1, 16, 12, rows(encode[uint16](0x800, 5, 5, 5))).SetInt(tag.PixelRepresentation, 1),
		"32 bits":      image(4, "MONOCHROME2", 1, 32, 32, rows(encode[uint32](0, 3<<30, 3<<30, 3<<30))),
		"two frames":   image(4, "MONOCHROME2", 1, 8, 8, slices.Concat(grey, grey)).SetInt(tag.NumberOfFrames, 2),
		"RGB":          image(4, "RGB", 3, 8, 8, rows([]byte{1, 0, 2, 3, 90, 4, 5, 90, 6, 7, 90, 8})),
		"planar RGB":   image(4, "RGB", 3, 8, 8, slices.Concat(junk, grey, junk)).SetInt(tag.PlanarConfiguration, 1),
		"YBR":          image(4, "YBR_FULL", 3, 8, 8, rows([]byte{0, 1, 2, 90, 3, 4, 90, 5, 6, 90, 7, 8})),
		"shared color": image(4, "YBR_FULL_422", 3, 8, 8, rows([]byte{0, 90, 1, 2, 90, 90, 3, 4})),
	} {
		got, err := Measure(data)
		for measure, value := range want {
			if found, ok := got[measure]; err != nil || !ok || math.Abs(found-value) > 1e-9 {
				t.Errorf("%s: %s = %v, want %v (%v)", name, measure, found, value, err)
			}
		}
	}
}

func noisy(side int, sigma float64) *dicom.DataSet {
	random, pixels := rand.New(rand.NewPCG(1, 2)), make([]uint16, side*side)
	for i := range pixels {
		pixels[i] = uint16(math.Round(1000 + float64(i%side) + sigma*random.NormFloat64()))
	}
	pixels[0], pixels[side-1] = 0, 4000
	return image(side, "MONOCHROME2", 1, 16, 12, encode(pixels...))
}

func TestNoiseFindsAKnownSigmaOverARamp(t *testing.T) {
	if got, _ := Measure(noisy(256, 40)); math.Abs(got[Noise]*4000-40) > 1 {
		t.Errorf("sigma = %v, want 40", got[Noise]*4000)
	}
}

func TestWhatHasNoIntensitiesHasNoMeasures(t *testing.T) {
	notANumber := image(3, "MONOCHROME2", 1, 32, 32, nil).SetBytes(tag.FloatPixelData, encode(0, 1, 2, 3, float32(math.NaN()), 5, 6, 7, 8))
	for name, data := range map[string]*dicom.DataSet{
		"no pixels":    new(dicom.DataSet),
		"palette":      image(4, "PALETTE COLOR", 1, 8, 8, make([]byte, 16)),
		"one bit":      image(4, "MONOCHROME2", 1, 1, 1, make([]byte, 2)),
		"tiny":         image(2, "MONOCHROME2", 1, 8, 8, make([]byte, 4)),
		"claims huge":  image(60000, "MONOCHROME2", 1, 16, 16, make([]byte, 16)),
		"not a number": notANumber,
	} {
		if got, err := Measure(data); got != nil || err != nil {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func BenchmarkMeasureCTSlice(b *testing.B) {
	data := noisy(512, 40)
	b.SetBytes(512 * 512 * 2)
	for b.Loop() {
		_, _ = Measure(data)
	}
}
