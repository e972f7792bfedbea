package jpeg2000

import (
	"context"
	"encoding/binary"
	"math"
)

// store undoes the colour transform and the level shift (Annex G), and puts the tile in its place in the image.
func (t *tile) store(ctx context.Context, workers int, into []byte, sampleBytes int) error {
	c, area := t.stream, t.planes[0].area
	if area.empty() {
		return nil
	}
	image, pixelBytes := c.area.sampled(c.spacing[0].x, c.spacing[0].y), c.Components*sampleBytes
	format := sampleFormat{size: sampleBytes, stride: pixelBytes, half: 1 << (c.Precision - 1)}
	if !c.Signed {
		format.shift = format.half
	}
	spare := make([][]int32, workers)
	return each(ctx, workers, ceilDiv(area.height(), rowsInJob), func(worker, job int) error {
		if spare[worker] == nil {
			spare[worker] = make([]int32, 2*area.width())
		}
		for y := area.y0 + job*rowsInJob; y < min(area.y0+(job+1)*rowsInJob, area.y1); y++ {
			if t.decorrelated {
				t.restoreColour(y - area.y0)
			}
			pixels := into[((y-image.y0)*c.Width+area.x0-image.x0)*pixelBytes:]
			for i := range t.planes {
				format.put(pixels[i*sampleBytes:], t.row(i, y, spare[worker]))
			}
		}
		return nil
	})
}

func (t *tile) restoreColour(y int) {
	width := t.planes[0].area.width()
	if t.planes[0].reversible {
		first, second, third := t.planes[0].ints[y*width:][:width], t.planes[1].ints[y*width:][:width], t.planes[2].ints[y*width:][:width]
		for x, luma := range first {
			green := luma - (second[x]+third[x])>>2
			first[x], second[x], third[x] = third[x]+green, green, second[x]+green
		}
		return
	}
	first, second, third := t.planes[0].floats[y*width:][:width], t.planes[1].floats[y*width:][:width], t.planes[2].floats[y*width:][:width]
	for x, luma := range first {
		blue, red := second[x], third[x]
		first[x], second[x], third[x] = luma+float32(1.402*red), luma-float32(0.34413*blue)-float32(0.71414*red), luma+float32(1.772*blue)
	}
}

// row returns a component's samples for row y of the first component. spare has room for two such rows.
func (t *tile) row(component, y int, spare []int32) []int32 {
	p, full, spacing := &t.planes[component], t.planes[0].area, &t.stream.spacing
	dx, dy, width := spacing[component].x/spacing[0].x, spacing[component].y/spacing[0].y, p.area.width()
	start, samples := max(0, y/dy-p.area.y0)*width, spare[:width]
	if p.reversible {
		samples = p.ints[start:][:width]
	} else {
		// Adding this much leaves no bits for a fraction, so the sum's low bits are the nearest whole number.
		const rounder = 3 << 22
		for x, value := range p.floats[start:][:width] {
			samples[x] = int32(math.Float32bits(value+rounder)) - int32(math.Float32bits(rounder))
		}
	}
	if dx == 1 {
		return samples
	}
	repeated := spare[full.width():]
	for x := range repeated {
		repeated[x] = samples[max(0, (full.x0+x)/dx-p.area.x0)]
	}
	return repeated
}

// A sampleFormat says how samples from -half to half-1 are stored.
type sampleFormat struct {
	size, stride int
	half, shift  int32
}

func (f sampleFormat) put(into []byte, samples []int32) {
	low, high := -f.half, f.half-1
	if f.size == 1 {
		for x, sample := range samples {
			into[x*f.stride] = byte(min(max(sample, low), high) + f.shift)
		}
		return
	}
	for x, sample := range samples {
		binary.LittleEndian.PutUint16(into[x*f.stride:], uint16(min(max(sample, low), high)+f.shift))
	}
}
