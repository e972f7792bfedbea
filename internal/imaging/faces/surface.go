package faces

import (
	"math"
	"slices"
)

// skinLevels returns the levels at which air may give way to skin. Only a CT has a scale that says.
func skinLevels(stack []Section) []float32 {
	const skinInCT, taken = -450, 4096
	var levels []float32
	for i, each := 0, taken/len(stack); i < len(stack); i++ {
		for n, s := 0, &stack[i]; n < each && len(s.cells) > 0; n++ {
			levels = append(levels, s.level((i*each+n)*7919%len(s.cells)))
		}
	}
	if len(levels) == 0 {
		return nil
	}
	slices.Sort(levels)
	between := func(low, high float32) int {
		from, _ := slices.BinarySearch(levels, low)
		to, _ := slices.BinarySearch(levels, high)
		return to - from
	}
	if air, soft := between(-1100, -850), between(-150, 150); stack[0].isCT && air > 0 && air+soft > between(-1100, math.MaxFloat32)/2 && soft > 0 {
		return []float32{skinInCT}
	}
	low, high := levels[len(levels)/100], levels[len(levels)*99/100]
	if !(high > low) {
		return nil
	}
	found := []float32{low + 0.16*(high-low), low + 0.32*(high-low), low + 0.05*(high-low)}
	// The lowest level may be padding, from far below the air.
	rest := levels[slices.IndexFunc(levels, func(level float32) bool { return level > low }):]
	if air := rest[len(rest)/20]; air > found[0] {
		found = append(found, air+0.25*(high-air))
	}
	return found
}

// A block is the coarse voxels of neighbouring slices, with thick slices divided.
type block struct {
	width, height int
	layers        []layer
}

// A layer lies a share of the way from one section to the next.
type layer struct {
	from, to *Section
	share    float32
}

func (l *layer) level(i int) float32 {
	level := l.from.level(i)
	if l.share > 0 {
		level += l.share * (l.to.level(i) - level)
	}
	return level
}

func (l *layer) at(x, y float64) vec {
	return l.from.origin.plus(l.to.origin.plus(l.from.origin, -1), float64(l.share)).plus(l.from.across, x).plus(l.from.down, y)
}

// blocksOf parts a stack at its gaps, and reports the usual distance between its slices.
func blocksOf(stack []Section) (blocks []block, step float64) {
	var last *Section
	var steps []float64
	for i := range stack {
		s := &stack[i]
		if len(s.cells) == 0 {
			continue
		}
		if last == nil || s.width != last.width || s.height != last.height || s.origin.plus(last.origin, -1).length() > 2*widestGap {
			blocks, last = append(blocks, block{width: s.width, height: s.height}), s
		}
		b, gap := &blocks[len(blocks)-1], s.origin.plus(last.origin, -1).length()
		for n, parts := 1, int(math.Ceil(gap/(1.1*cell))); n < parts; n++ {
			b.layers = append(b.layers, layer{last, s, float32(n) / float32(parts)})
		}
		b.layers, steps, last = append(b.layers, layer{s, s, 0}), append(steps, gap), s
	}
	if slices.Sort(steps); len(steps) > 0 {
		step = steps[len(steps)/2]
	}
	return blocks, step
}

// surface adds the points at which each line of voxels, coming from either end, first meets the body.
func (b *block) surface(points []vec, skin float32) []vec {
	// Cells of thick pixels are further apart than those of a relief, which would then have holes.
	first := b.layers[0].from
	split := int(math.Ceil(max(first.across.length(), first.down.length()) / (1.4 * cell)))
	add := func(l *layer, x, y, dx, dy float64, shift vec) {
		for n := range split {
			part := (float64(n)+0.5)/float64(split) - 0.5
			points = append(points, l.at(x+part*dx, y+part*dy).plus(shift, 1))
		}
	}
	for z := range b.layers {
		l := &b.layers[z]
		for y := range b.height {
			meet(b.width, skin, func(x int) float32 { return l.level(y*b.width + x) }, func(x float64) { add(l, x, float64(y), 0, 1, vec{}) })
		}
		for x := range b.width {
			meet(b.height, skin, func(y int) float32 { return l.level(y*b.width + x) }, func(y float64) { add(l, float64(x), y, 1, 0, vec{}) })
		}
	}
	for i := range b.width * b.height {
		meet(len(b.layers), skin, func(z int) float32 { return b.layers[z].level(i) }, func(z float64) {
			l, next := &b.layers[int(z)], &b.layers[min(int(z)+1, len(b.layers)-1)]
			add(l, float64(i%b.width), float64(i/b.width), 1, 1, vec{}.plus(next.at(0, 0).plus(l.at(0, 0), -1), z-math.Floor(z)))
		})
	}
	return points
}

// meet passes over what is one voxel thick: noise, a sheet, a mask or a tube.
func meet(length int, skin float32, level func(int) float32, found func(at float64)) {
	for _, way := range [][2]int{{0, 1}, {length - 1, -1}} {
		start, step := way[0], way[1]
		// Of two neighbours, one is at an odd place.
		n := 1
		for ; n < length; n += 2 {
			if i := start + n*step; level(i) > skin {
				if level(i-step) > skin {
					n--
					break
				}
				if n+1 < length && level(i+step) > skin {
					break
				}
			}
		}
		if n >= length {
			return
		}
		i := start + n*step
		at := float64(i)
		if n > 0 {
			if share := (level(i) - skin) / (level(i) - level(i-step)); share > 0 && share <= 1 {
				at -= float64(step) * float64(share)
			}
		}
		found(at)
	}
}
