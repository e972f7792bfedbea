package features

import (
	"math"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/rings"
)

// A unit names its own statistics, so that no mean is ever taken across two units.
type unit struct{ name, mean, deviation, least, most rings.Code }

var (
	hounsfield = unit{"hu", "hu_mean", "hu_sd", "hu_min", "hu_max"}
	becquerel  = unit{"bqml", "bqml_mean", "bqml_sd", "bqml_min", "bqml_max"}
	arbitrary  = unit{"level", "level_mean", "level_sd", "level_min", "level_max"}
)

func unitOf(s Source) unit {
	holder := slicestack.ForFrame(s.Data, 0, tag.PixelValueTransformationSequence)
	kind := strings.ToUpper(holder.Text(tag.RescaleType))
	switch {
	case !isGrey(s.Image):
	case strings.EqualFold(s.Data.Text(tag.Units), "BQML"):
		return becquerel
	case kind == "HU" || kind == "" && isCrossSection(s.Data) && holder.Has(tag.RescaleIntercept):
		return hounsfield
	}
	return arbitrary
}

func isCrossSection(data *dicom.DataSet) bool {
	return strings.EqualFold(data.Text(tag.Modality), "CT") && !strings.Contains(strings.ToUpper(data.Text(tag.ImageType)), "LOCALIZER")
}

// intensity sums real values, apart from padding.
type intensity struct {
	unit    unit
	padding [2]float64 // the first and the last stored value that is none

	count, low, high float64
	// The sums are of distances from origin, which keeps a large mean from swamping the deviation.
	origin, sum, squares float64
}

func newIntensity(s Source) *intensity {
	in := &intensity{unit: unitOf(s), padding: [2]float64{1, 0}, low: math.Inf(1), high: math.Inf(-1)}
	stored := func(t tag.Tag) (float64, bool) {
		value, ok := s.Data.Float(t)
		if s.Image.Signed && s.Image.BitsAllocated == 16 {
			value = float64(int16(int(value))) // often written as unsigned
		}
		return value, ok
	}
	if first, ok := stored(tag.PixelPaddingValue); ok && isGrey(s.Image) {
		last, ok := stored(tag.PixelPaddingRangeLimit)
		if !ok {
			last = first
		}
		in.padding = [2]float64{min(first, last), max(first, last)}
	}
	return in
}

func (in *intensity) add(stored, count float64, by scale) {
	if stored >= in.padding[0] && stored <= in.padding[1] || stored-stored != 0 {
		return
	}
	value := by.apply(stored)
	if in.count == 0 {
		in.origin = value
	}
	in.count += count
	in.low, in.high = min(in.low, value), max(in.high, value)
	in.sum += count * (value - in.origin)
	in.squares += count * (value - in.origin) * (value - in.origin)
}

func (in *intensity) measures() measures {
	if in.count == 0 {
		return nil
	}
	mean := in.sum / in.count
	return measures{
		in.unit.mean: in.origin + mean, in.unit.deviation: math.Sqrt(max(0, in.squares/in.count-mean*mean)),
		in.unit.least: in.low, in.unit.most: in.high,
	}
}
