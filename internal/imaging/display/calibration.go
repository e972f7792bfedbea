package display

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	// centimetres is the code of that unit in an ultrasound's region.
	centimetres = 3
	mostRegions = 16
	// mostAspect is far beyond any scanner's pixels.
	mostAspect = 100
)

// aspectOf returns a pixel's height over its width.
func aspectOf(data *dicom.DataSet, calibration []wire.Calibration) float64 {
	shape := numbers(data, tag.PixelAspectRatio, 2)
	if len(calibration) > 0 && calibration[0].Source != "ultrasound_region" {
		shape = []float64{calibration[0].Y, calibration[0].X}
	}
	return cmp.Or(ratio(shape), 1)
}

// ratio returns 0 for a shape that no pixel has.
func ratio(shape []float64) float64 {
	if shape == nil || shape[0] >= mostAspect*shape[1] || shape[1] >= mostAspect*shape[0] {
		return 0
	}
	return shape[0] / shape[1]
}

// numbers returns an attribute's first count values, or nil unless it has so many and they are of a usable size.
func numbers(data *dicom.DataSet, t tag.Tag, count int) []float64 {
	values := data.Floats(t)
	if len(values) < count || slices.ContainsFunc(values[:count], func(v float64) bool { return math.IsNaN(v) || math.Abs(v) > math.MaxFloat32 }) {
		return nil
	}
	return values[:count]
}

// number returns 0 for none.
func number(data *dicom.DataSet, t tag.Tag) float64 { return append(numbers(data, t, 1), 0)[0] }

func calibrate(data *dicom.DataSet, format pixels.Format, index int) []wire.Calibration {
	if regions := data.Items(tag.SequenceOfUltrasoundRegions); len(regions) > 0 {
		return calibrateRegions(regions[:min(len(regions), mostRegions)], format)
	}
	whole := wire.Calibration{Source: "patient", Box: wire.Box{0, 0, format.Columns, format.Rows}}
	spacing, atDetector := numbers(slicestack.ForFrame(data, index, tag.PixelMeasuresSequence), tag.PixelSpacing, 2), numbers(data, tag.ImagerPixelSpacing, 2)
	// Where both are the same, no one has corrected for magnification.
	if spacing == nil || slices.Equal(spacing, atDetector) {
		whole.Source, spacing = "detector", atDetector
	}
	if spacing == nil || min(spacing[0], spacing[1]) <= 0 {
		return nil
	}
	whole.Y, whole.X = spacing[0], spacing[1] // DICOM gives the distance between rows first
	return []wire.Calibration{whole}
}

func calibrateRegions(regions []*dicom.DataSet, format pixels.Format) (found []wire.Calibration) {
	for _, region := range regions {
		left, top := int(number(region, tag.RegionLocationMinX0)), int(number(region, tag.RegionLocationMinY0))
		right, bottom := int(number(region, tag.RegionLocationMaxX1)), int(number(region, tag.RegionLocationMaxY1))
		x, y := 10*math.Abs(number(region, tag.PhysicalDeltaX)), 10*math.Abs(number(region, tag.PhysicalDeltaY))
		// A region that does not fit is from before the image was scaled. A Doppler or M-mode trace has time on one axis.
		if right <= format.Columns && bottom <= format.Rows && x > 0 && y > 0 &&
			number(region, tag.PhysicalUnitsXDirection) == centimetres && number(region, tag.PhysicalUnitsYDirection) == centimetres {
			found = append(found, wire.Calibration{Source: "ultrasound_region", Box: wire.Box{left, top, right - left + 1, bottom - top + 1}, X: x, Y: y})
		}
	}
	return found
}

func frameTime(data *dicom.DataSet, index int) float64 {
	if steps := numbers(data, tag.FrameTimeVector, index+2); steps != nil && steps[index+1] > 0 {
		return steps[index+1]
	}
	if millis := number(data, tag.FrameTime); millis > 0 {
		return millis
	}
	for _, t := range []tag.Tag{tag.RecommendedDisplayFrameRate, tag.CineRate} {
		if rate := number(data, t); rate >= 1 {
			return 1000 / rate
		}
	}
	return 0
}
