// Package quality measures uncompressed images, three rows at a time. Each
// measure is a ratio, so that scanners with different scales can be compared.
// docs/architecture.md defines them.
package quality

import (
	"errors"
	"math"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/rings"
)

// The measures.
const (
	Exposure  rings.Code = "exposure"
	Contrast  rings.Code = "contrast"
	Sharpness rings.Code = "sharpness"
	Noise     rings.Code = "noise"
	Clipping  rings.Code = "clipping"
)

// Measure returns nothing for an instance without pixels that it can read as
// intensities. Its error is the source's.
func Measure(data *dicom.DataSet) (map[rings.Code]float64, error) {
	pixels, err := data.Pixels()
	if errors.Is(err, dicom.ErrNoPixels) || errors.Is(err, dicom.ErrCompressed) || errors.Is(err, dicom.ErrPixelLayout) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	image, ok := newChannel(pixels)
	if !ok {
		return nil, nil
	}
	total := sums{low: math.Inf(1), high: math.Inf(-1)}
	above, middle, below := make([]float64, pixels.Columns), make([]float64, pixels.Columns), make([]float64, pixels.Columns)
	for frame := range pixels.Frames {
		for row := range pixels.Rows {
			above, middle, below = middle, below, above
			if err := image.readRow(below, frame, row); err != nil {
				return nil, err
			}
			total.addLevels(below, image.floor, image.ceiling)
			if row >= 2 {
				total.addTexture(above, middle, below)
			}
		}
	}
	return total.measures(pixels.Photometric == "MONOCHROME1"), nil
}

type sums struct {
	pixels, clipped  float64
	low, high        float64
	level, square    float64
	inner            float64 // pixels with all eight neighbours
	gradient, ripple float64
}

func (s *sums) addLevels(row []float64, floor, ceiling float64) {
	low, high := s.low, s.high
	var level, square, clipped float64
	for _, value := range row {
		if value < low {
			low = value
		}
		if value > high {
			high = value
		}
		if value == floor || value == ceiling {
			clipped++
		}
		level += value
		square += value * value
	}
	s.low, s.high = low, high
	s.pixels += float64(len(row))
	s.level += level
	s.square += square
	s.clipped += clipped
}

func (s *sums) addTexture(above, middle, below []float64) {
	var gradient, ripple float64
	for x := 1; x < len(middle)-1; x++ {
		across, down := middle[x+1]-middle[x-1], below[x]-above[x]
		gradient += (across*across + down*down) / 4
		// Immerkær's mask cancels ramps and straight edges, and leaves noise.
		corners := above[x-1] + above[x+1] + below[x-1] + below[x+1]
		sides := above[x] + below[x] + middle[x-1] + middle[x+1]
		ripple += math.Abs(4*middle[x] - 2*sides + corners)
	}
	s.inner += float64(len(middle) - 2)
	s.gradient += gradient
	s.ripple += ripple
}

func (s *sums) measures(inverted bool) map[rings.Code]float64 {
	mean, span := s.level/s.pixels, s.high-s.low
	switch {
	case math.IsNaN(s.square) || math.IsInf(s.square, 0):
		return nil
	case span == 0:
		// A flat image has no range to measure exposure against.
		return map[rings.Code]float64{Contrast: 0, Sharpness: 0, Noise: 0, Clipping: s.clipped / s.pixels}
	}
	exposure := (mean - s.low) / span
	if inverted {
		exposure = 1 - exposure
	}
	return map[rings.Code]float64{
		Exposure:  exposure,
		Contrast:  math.Sqrt(max(0, s.square/s.pixels-mean*mean)) / span,
		Sharpness: math.Sqrt(s.gradient/s.inner) / span,
		Noise:     math.Sqrt(math.Pi/2) * s.ripple / (6 * s.inner) / span,
		Clipping:  s.clipped / s.pixels,
	}
}
