package lesion

import (
	"math"
	"slices"
)

// A plane has a number for each pixel of the small picture, by rows.
type plane struct {
	width, height int
	at            []float32
}

func (p plane) blank() plane { return plane{p.width, p.height, make([]float32, len(p.at))} }

// sweep returns the plane with each pixel made from those within reach along its row, and then along its column.
func (p plane) sweep(reach int, of func(window []float32) float32) plane {
	for range 2 {
		turned := plane{p.height, p.width, make([]float32, len(p.at))}
		for y := range p.height {
			row := p.at[y*p.width:][:p.width]
			for x := range row {
				turned.at[x*p.height+y] = of(row[max(0, x-reach):min(p.width, x+reach+1)])
			}
		}
		p = turned
	}
	return p
}

func mean(values []float32) (sum float32) {
	for _, value := range values {
		sum += value
	}
	return sum / float32(len(values))
}

func (p plane) blur(reach int) plane { return p.sweep(reach, mean).sweep(reach, mean) }

// closed returns it without what is dark and thinner than twice reach.
func (p plane) closed(reach int) plane {
	return p.sweep(reach, slices.Max[[]float32]).sweep(reach, slices.Min[[]float32])
}

// A region is some of the small picture's pixels.
type region struct {
	width, height int
	has           []bool
}

func (p plane) where(test func(i int, value float32) bool) region {
	r := region{p.width, p.height, make([]bool, len(p.at))}
	for i, value := range p.at {
		r.has[i] = test(i, value)
	}
	return r
}

func (r region) plane() plane {
	p := plane{r.width, r.height, make([]float32, len(r.has))}
	for i, in := range r.has {
		if in {
			p.at[i] = 1
		}
	}
	return p
}

func (r region) where(test func(i int, in bool) bool) region {
	return r.plane().where(func(i int, _ float32) bool { return test(i, r.has[i]) })
}

func (r region) inverse() region { return r.where(func(_ int, in bool) bool { return !in }) }

func (r region) area() (pixels int) {
	for _, in := range r.has {
		if in {
			pixels++
		}
	}
	return pixels
}

func (r region) isOnEdge(i int) bool {
	x, y := i%r.width, i/r.width
	return x == 0 || y == 0 || x == r.width-1 || y == r.height-1
}

// distances returns about how far each pixel is from the region.
func (r region) distances() plane {
	d := r.inverse().plane()
	for i := range d.at {
		d.at[i] *= float32(r.width + r.height)
	}
	steps := []struct {
		x, y   int
		length float32
	}{{-1, 0, 1}, {0, -1, 1}, {-1, -1, math.Sqrt2}, {1, -1, math.Sqrt2}, {-2, -1, 2.236}, {2, -1, 2.236}, {-1, -2, 2.236}, {1, -2, 2.236}}
	// Reversing the pixels turns the picture round, so that the same sweep comes from the other corner.
	for range 2 {
		for i := range d.at {
			for _, step := range steps {
				if x, y := i%r.width+step.x, i/r.width+step.y; x >= 0 && x < r.width && y >= 0 {
					d.at[i] = min(d.at[i], d.at[y*r.width+x]+step.length)
				}
			}
		}
		slices.Reverse(d.at)
	}
	return d
}

func (r region) grown(by float32) region {
	return r.distances().where(func(_ int, distance float32) bool { return distance <= by })
}

func (r region) shrunk(by float32) region { return r.inverse().grown(by).inverse() }

// parts returns the pixels of each connected part.
func (r region) parts() (parts [][]int) {
	left := slices.Clone(r.has)
	for first, in := range left {
		if !in {
			continue
		}
		part := []int{first}
		left[first] = false
		for n := 0; n < len(part); n++ {
			i := part[n]
			for _, next := range [4]int{i - 1, i + 1, i - r.width, i + r.width} {
				if next >= 0 && next < len(left) && left[next] && (next/r.width == i/r.width || next%r.width == i%r.width) {
					left[next], part = false, append(part, next)
				}
			}
		}
		parts = append(parts, part)
	}
	return parts
}

// keeping returns the parts that keep chooses.
func (r region) keeping(keep func(part []int) bool) region {
	kept := region{r.width, r.height, make([]bool, len(r.has))}
	for _, part := range r.parts() {
		if keep(part) {
			for _, i := range part {
				kept.has[i] = true
			}
		}
	}
	return kept
}

func (r region) filled() region {
	return r.inverse().keeping(func(part []int) bool { return slices.ContainsFunc(part, r.isOnEdge) }).inverse()
}

// quantile returns that of the plane's values in a region.
func (p plane) quantile(in region, share float64) float32 {
	var values []float32
	for i, value := range p.at {
		if in.has[i] {
			values = append(values, value)
		}
	}
	if slices.Sort(values); len(values) == 0 {
		return 0
	}
	return values[int(share*float64(len(values)-1))]
}

// closed returns it with the bays filled that are narrower than twice radius. Beyond the picture there is nothing.
func (r region) closed(radius float32) region {
	pad := int(radius) + 2
	padded := region{r.width + 2*pad, r.height + 2*pad, make([]bool, (r.width+2*pad)*(r.height+2*pad))}
	within := func(i int) int { return (i/r.width+pad)*padded.width + i%r.width + pad }
	for i, in := range r.has {
		padded.has[within(i)] = in
	}
	padded = padded.grown(radius).shrunk(radius)
	return r.where(func(i int, in bool) bool { return in || padded.has[within(i)] })
}

// hull returns about the least convex region around it.
func (r region) hull() region {
	const sides = 48
	var across, down, reach [sides]float64
	for side := range reach {
		down[side], across[side] = math.Sincos(2 * math.Pi * float64(side) / sides)
		reach[side] = math.Inf(-1)
	}
	depth := func(i, side int) float64 { return across[side]*float64(i%r.width) + down[side]*float64(i/r.width) }
	for i, in := range r.has {
		for side := 0; in && side < sides && (r.isOnEdge(i) || !r.has[i-1] || !r.has[i+1]); side++ {
			reach[side] = max(reach[side], depth(i, side))
		}
	}
	return r.where(func(i int, in bool) bool {
		for side := 0; !in && side < sides; side++ {
			if depth(i, side) > reach[side] {
				return false
			}
		}
		return true
	})
}
