package features

import (
	"context"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/rings"
)

func native(side int, photometric string, samples, allocated, stored int, values []byte) *dicom.DataSet {
	return new(dicom.DataSet).SetInt(tag.Rows, side).SetInt(tag.Columns, side).SetText(tag.PhotometricInterpretation, photometric).
		SetInt(tag.SamplesPerPixel, samples).SetInt(tag.BitsAllocated, allocated).SetInt(tag.BitsStored, stored).
		SetInt(tag.HighBit, stored-1).SetBytes(tag.PixelData, values)
}

func sourceOf(data *dicom.DataSet) Source {
	im, err := pixels.Open(context.Background(), &dicom.File{Data: data})
	if err != nil {
		panic(err)
	}
	return Source{Data: data, Image: im}
}

func measuresOf(data *dicom.DataSet) (measures, error) {
	found, err := measure(context.Background(), sourceOf(data))
	return found.Measures, err
}

func encode[T any](values ...T) []byte {
	encoded, _ := binary.Append(nil, binary.LittleEndian, values)
	return encoded
}

func TestOneEdgeMeasuresTheSameInEveryLayout(t *testing.T) {
	// Four rows of one dark pixel and three bright ones. The edge's gradient is
	// half the range, at two of the four inner pixels.
	want := map[rings.Code]float64{"exposure": 0.75, "contrast": math.Sqrt(3) / 4, "sharpness": math.Sqrt(0.125), "noise": 0, "clipping": 0.25}
	rows := func(row []byte) []byte { return slices.Repeat(row, 4) }
	grey, junk := rows([]byte{0, 90, 90, 90}), rows([]byte{7, 200, 31, 5})
	for name, data := range map[string]*dicom.DataSet{
		"8 bits":       native(4, "MONOCHROME2", 1, 8, 8, grey),
		"inverted":     native(4, "MONOCHROME1", 1, 8, 8, rows([]byte{255, 9, 9, 9})),
		"spare bits":   native(4, "MONOCHROME2", 1, 16, 12, rows(encode[uint16](0xF000, 900, 0x1000+900, 900))),
		"high bit 15":  native(4, "MONOCHROME2", 1, 16, 12, rows(encode[uint16](3, 0x905, 0x900, 0x90F))).SetInt(tag.HighBit, 15),
		"signed":       native(4, "MONOCHROME2", 1, 16, 12, rows(encode[uint16](0x800, 5, 5, 5))).SetInt(tag.PixelRepresentation, 1),
		"32 bits":      native(4, "MONOCHROME2", 1, 32, 32, rows(encode[uint32](0, 3<<30, 3<<30, 3<<30))),
		"two frames":   native(4, "MONOCHROME2", 1, 8, 8, slices.Concat(grey, grey)).SetInt(tag.NumberOfFrames, 2),
		"RGB":          native(4, "RGB", 3, 8, 8, rows([]byte{1, 0, 2, 3, 90, 4, 5, 90, 6, 7, 90, 8})),
		"planar RGB":   native(4, "RGB", 3, 8, 8, slices.Concat(junk, grey, junk)).SetInt(tag.PlanarConfiguration, 1),
		"YBR":          native(4, "YBR_FULL", 3, 8, 8, rows([]byte{0, 1, 2, 90, 3, 4, 90, 5, 6, 90, 7, 8})),
		"shared color": native(4, "YBR_FULL_422", 3, 8, 8, rows([]byte{0, 90, 1, 2, 90, 90, 3, 4})),
	} {
		got, err := measuresOf(data)
		for feature, value := range want {
			if found, ok := got[feature]; err != nil || !ok || math.Abs(found-value) > 1e-9 {
				t.Errorf("%s: %s = %v, want %v (%v)", name, feature, found, value, err)
			}
		}
	}
}

func noisy(side int, sigma float64) *dicom.DataSet {
	random, values := rand.New(rand.NewPCG(1, 2)), make([]uint16, side*side)
	for i := range values {
		values[i] = uint16(math.Round(1000 + float64(i%side) + sigma*random.NormFloat64()))
	}
	values[0], values[side-1] = 0, 4000
	return native(side, "MONOCHROME2", 1, 16, 12, encode(values...))
}

func TestNoiseFindsAKnownSigmaOverARamp(t *testing.T) {
	if got, _ := measuresOf(noisy(256, 40)); math.Abs(got["noise"]*4000-40) > 1 {
		t.Errorf("sigma = %v, want 40", got["noise"]*4000)
	}
}

func TestWhatCannotBeMeasuredIsLeftOut(t *testing.T) {
	notANumber := native(3, "MONOCHROME2", 1, 32, 32, nil).SetBytes(tag.FloatPixelData, encode(0, 1, 2, 3, float32(math.NaN()), 5, 6, 7, 8))
	for name, data := range map[string]*dicom.DataSet{"tiny": native(2, "MONOCHROME2", 1, 8, 8, make([]byte, 4)), "not a number": notANumber} {
		got, err := measuresOf(data)
		if _, has := got["noise"]; has || err != nil {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}
