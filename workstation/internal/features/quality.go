package features

import (
	"math"

	"github.com/ringfence/ringfence/internal/pixels"
)

// quality sums up an image three rows at a time. Each measure is a ratio, so
// that scanners with different scales can be compared.
type quality struct {
	floor, ceiling       float64 // the ends of the stored range
	inverted             bool
	above, middle, below []float64

	pixels, clipped  float64
	low, high        float64
	level, square    float64
	inner            float64 // pixels with all eight neighbours
	gradient, ripple float64
}

func newQuality(im *pixels.Image) *quality {
	s := &quality{
		inverted: im.Photometric == pixels.Monochrome1, low: math.Inf(1), high: math.Inf(-1),
		above: make([]float64, im.Columns), middle: make([]float64, im.Columns), below: make([]float64, im.Columns),
	}
	if s.floor, s.ceiling = im.Range(); im.Photometric == pixels.Palette {
		s.floor, s.ceiling = 0, math.MaxUint8
	}
	return s
}

func (s *quality) add(row []float64, y int) {
	s.above, s.middle, s.below = s.middle, s.below, s.above
	copy(s.below, row)
	s.addLevels(row)
	if y >= 2 && len(row) > 2 {
		s.addTexture(s.above, s.middle, s.below)
	}
}

func (s *quality) addLevels(row []float64) {
	low, high, floor, ceiling := s.low, s.high, s.floor, s.ceiling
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

func (s *quality) addTexture(above, middle, below []float64) {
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

func (s *quality) measures() measures {
	mean, span := s.level/s.pixels, s.high-s.low
	switch {
	case math.IsNaN(s.square) || math.IsInf(s.square, 0) || s.inner == 0:
		return measures{}
	case span == 0:
		// A flat image has no range to measure exposure against.
		return measures{"contrast": 0, "sharpness": 0, "noise": 0, "clipping": s.clipped / s.pixels}
	}
	exposure := (mean - s.low) / span
	if s.inverted {
		exposure = 1 - exposure
	}
	return measures{
		"exposure":  exposure,
		"contrast":  math.Sqrt(max(0, s.square/s.pixels-mean*mean)) / span,
		"sharpness": math.Sqrt(s.gradient/s.inner) / span,
		"noise":     math.Sqrt(math.Pi/2) * s.ripple / (6 * s.inner) / span,
		"clipping":  s.clipped / s.pixels,
	}
}
