package faces

import (
	"math"
	"math/bits"
	"slices"
)

// These are in Hounsfield units.
const airInCT, skinInCT = -1000, -450

// someLevels returns those of a few thousand cells, in order.
func someLevels(stack []Section) (levels []float32) {
	const taken = 4096
	for i, each := 0, taken/len(stack); i < len(stack); i++ {
		for n, s := 0, &stack[i]; n < each && len(s.cells) > 0; n++ {
			levels = append(levels, s.level((i*each+n)*7919%len(s.cells)))
		}
	}
	slices.Sort(levels)
	return levels
}

// skinLevels returns the levels at which air may give way to skin. Only a CT has a scale that says.
func skinLevels(stack []Section) []float32 {
	levels := someLevels(stack)
	if len(levels) == 0 {
		return nil
	}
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

func (l *layer) origin() vec {
	return l.from.origin.plus(l.to.origin.plus(l.from.origin, -1), float64(l.share))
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

// A surface is the outside of a body.
type surface struct {
	points []vec
	// smallest is the least area that it encloses in a slice.
	smallest float64
}

// surfaceOf keeps its points in room, if they fit. It reports false if they could be more than any body has.
func surfaceOf(blocks []block, skin float32, room []vec) (s surface, ok bool) {
	const mostPoints = 1 << 20
	most := 0
	for _, b := range blocks {
		most += 2 * (min(len(b.layers)-1, 1)*b.width*b.height + len(b.layers)*(b.width+b.height))
	}
	if most > mostPoints {
		return s, false
	}
	s = surface{points: slices.Grow(room, most), smallest: math.Inf(1)}
	for i := range blocks {
		s.add(&blocks[i], skin)
	}
	return s, true
}

// add adds the points at which each line of voxels, coming from either end, first meets the body.
// It passes over what is one voxel thick: noise, a sheet, a mask or a tube.
func (s *surface) add(b *block, skin float32) {
	first := b.layers[0].from
	// Cells of thick pixels are further apart than those of a relief, which would then have holes.
	split := int(math.Ceil(max(first.across.length(), first.down.length()) / (1.4 * cell)))
	point := func(origin vec, x, y, dx, dy float64) {
		for n := range split {
			part := (float64(n)+0.5)/float64(split) - 0.5
			s.points = append(s.points, origin.plus(first.across, x+part*dx).plus(first.down, y+part*dy))
		}
	}
	inside, words := b.inside(skin)
	size := words * b.height
	for z := range b.layers {
		l, rows := &b.layers[z], inside[z*size:][:size]
		origin, spanned := l.origin(), 0.0
		for y := range b.height {
			if from, to, ok := ends(rows[y*words:][:words]); ok {
				left := float64(from) - l.beyond(y*b.width+from, -1, from > 0, skin)
				right := float64(to) + l.beyond(y*b.width+to, 1, to < b.width-1, skin)
				point(origin, left, float64(y), 0, 1)
				point(origin, right, float64(y), 0, 1)
				spanned += right - left
			}
		}
		s.smallest = min(s.smallest, spanned*first.across.length()*first.down.length())
		firstPairs(rows, words, func(y, step, x int) {
			point(origin, float64(x), float64(y)-float64(step)*l.beyond(y*b.width+x, -step*b.width, y-step >= 0 && y-step < b.height, skin), 1, 0)
		})
	}
	firstPairs(inside, size, func(z, step, bit int) {
		x, y := bit%(64*words), bit/(64*words)
		in, out := &b.layers[z], &b.layers[min(max(z-step, 0), len(b.layers)-1)]
		point(in.origin().plus(out.origin().plus(in.origin(), -1), crossing(in.level(y*b.width+x), out.level(y*b.width+x), skin)), float64(x), float64(y), 1, 1)
	})
}

// inside returns a bit for each voxel that is above the skin's level. A row takes so many words.
func (b *block) inside(skin float32) (set []uint64, words int) {
	words = (b.width + 63) / 64
	set = make([]uint64, len(b.layers)*b.height*words)
	between := make([]int16, b.width*b.height)
	for z := range b.layers {
		l := &b.layers[z]
		cells, above, flip := l.from.cells, int32(min(max(math.Floor(float64((skin-l.from.intercept)/l.from.slope)), -1e5), 1e5)), l.from.slope < 0
		if l.share > 0 {
			for i := range between {
				if between[i] = 0; l.level(i) > skin {
					between[i] = 1
				}
			}
			cells, above, flip = between, 0, false
		}
		for y := range b.height {
			for n, row := 0, cells[y*b.width:][:b.width]; n < words; n++ {
				part := row[64*n : min(64*n+64, len(row))]
				word := bitsAbove(part, above)
				if flip {
					word ^= 1<<len(part) - 1
				}
				set[(z*b.height+y)*words+n] = word
			}
		}
	}
	return set, words
}

func bitsAbove(cells []int16, above int32) (word uint64) {
	for i := len(cells) - 1; i >= 0; i-- {
		word = word<<1 | uint64(uint32(above-int32(cells[i]))>>31)
	}
	return word
}

// ends returns the first and the last bit of a row that has a neighbour in it.
func ends(row []uint64) (from, to int, ok bool) {
	for n, word := range row {
		next := word >> 1
		if n+1 < len(row) {
			next |= row[n+1] << 63
		}
		if pairs := word & next; pairs != 0 {
			if to = 64*n + bits.Len64(pairs); !ok {
				from, ok = 64*n+bits.TrailingZeros64(pairs), true
			}
		}
	}
	return from, to, ok
}

// firstPairs goes through rows of so many words from each end in turn, and reports where each bit is first set in two together.
func firstPairs(rows []uint64, words int, found func(row, step, bit int)) {
	count, met := len(rows)/words, make([]uint64, words)
	for _, way := range [][2]int{{0, 1}, {count - 1, -1}} {
		clear(met)
		for row, step := way[0], way[1]; row+step >= 0 && row+step < count; row += step {
			for n := range met {
				fresh := rows[row*words+n] & rows[(row+step)*words+n] &^ met[n]
				for met[n] |= fresh; fresh != 0; fresh &= fresh - 1 {
					found(row, step, 64*n+bits.TrailingZeros64(fresh))
				}
			}
		}
	}
}

// beyond returns how far the skin is from a voxel of the body towards its neighbour, if it has one.
func (l *layer) beyond(i, step int, has bool, skin float32) float64 {
	if !has {
		return 0
	}
	return crossing(l.level(i), l.level(i+step), skin)
}

func crossing(in, out, skin float32) float64 {
	if share := (in - skin) / (in - out); share > 0 && share <= 1 {
		return float64(share)
	}
	return 0
}
