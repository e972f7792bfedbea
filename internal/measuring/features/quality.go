package features

import (
	"math"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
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
	s := &quality{inverted: im.Photometric == pixels.Monochrome1, low: math.Inf(1), high: math.Inf(-1)}
	s.floor, s.ceiling = rangeOf(im)
	return s
}

func (s *quality) addLevel(value, count float64) {
	if value < s.low {
		s.low = value
	}
	if value > s.high {
		s.high = value
	}
	if value == s.floor || value == s.ceiling {
		s.clipped += count
	}
	s.pixels += count
	s.level += count * value
	s.square += count * value * value
}

func (s *quality) addTexture(row []float64, y int) {
	s.above, s.middle, s.below = s.middle, s.below, s.above
	if s.below = append(s.below[:0], row...); y < 2 || len(row) <= 2 {
		return
	}
	above, middle, below := s.above[:len(row)], s.middle[:len(row)], s.below[:len(row)]
	// Immerkær's mask cancels ramps and straight edges, and leaves noise. It is the second difference, across, of that down.
	bend := func(x int) float64 { return above[x] + below[x] - (middle[x] + middle[x]) }
	var gradient, ripple float64
	slope, here := bend(1)-bend(0), bend(1)
	for x := 2; x < len(row); x++ {
		across, down := middle[x]-middle[x-2], below[x-1]-above[x-1]
		gradient += across*across + down*down
		right := bend(x)
		change := right - here - slope
		ripple += math.Abs(change)
		slope, here = right-here, right
	}
	s.inner += float64(len(row) - 2)
	s.gradient += gradient / 4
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
