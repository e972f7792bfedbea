package burnin

import "image"

const (
	levels = 18
	// mostRuns bounds memory and time. Only a test pattern or pure noise comes near it.
	mostRuns = 8 << 20
	// leastContrast is how far, within two pixels, both sides of a stroke must fall.
	leastContrast = 20
)

// levelOf says between which cuts a grey lies. There is one every 16 greys, and
// one close to each end, because ink is so often pure white or black.
var levelOf = func() (table [256]uint8) {
	for grey := range table {
		table[grey] = uint8(grey/16 + min(grey/4, 1) + grey/252)
	}
	return table
}()

// A run is one row of a stroke: pixels on one side of a level, with a sharp edge at both ends.
type run struct {
	y, left, right int32 // right is exclusive
	ink, contrast  uint8
	// inkStep and widthStep say how it differs from the run above, if it touches one.
	inkStep, widthStep uint8
}

// A cut is the runs of one level and one polarity, in reading order.
type cut struct {
	runs []run
	dark bool
}

// cuts holds the light cuts, then the dark ones. Its memory is used again for each picture.
type cuts [2 * levels]cut

// slice fills every cut in one pass, since a step between two pixels crosses all the levels between them.
// It gives up, and reports false, past mostRuns.
func (c *cuts) slice(picture *image.Gray) bool {
	for i := range c {
		c[i] = cut{runs: c[i].runs[:0], dark: i >= levels}
	}
	width := picture.Rect.Dx()
	// Two copies of each end pixel let an edge be measured anywhere.
	padded := make([]uint8, width+4)
	for y := range picture.Rect.Dy() {
		row := picture.Pix[y*picture.Stride:][:width]
		copy(padded[2:], row)
		padded[0], padded[1], padded[width+2], padded[width+3] = row[0], row[0], row[width-1], row[width-1]
		c.sliceRow(padded, int32(y))
		var runs int
		for i := range c {
			runs += len(c[i].runs)
		}
		if runs > mostRuns {
			return false
		}
	}
	return true
}

// An edge is where a row last crossed a level, and the greys on its two sides.
type edge struct {
	x         int32
	low, high uint8
}

func (c *cuts) sliceRow(padded []uint8, y int32) {
	var last [levels]edge
	for x := 3; x < len(padded)-2; x++ {
		before, after := levelOf[padded[x-1]], levelOf[padded[x]]
		if before == after {
			continue
		}
		rising := after > before
		here := edge{int32(x - 2), min(padded[x], padded[x+1]), max(padded[x-1], padded[x-2])}
		if rising {
			here.low, here.high = min(padded[x-1], padded[x-2]), max(padded[x], padded[x+1])
		}
		for level := min(before, after) + 1; level <= max(before, after); level++ {
			opened := last[level]
			last[level] = here
			contrast := min(opened.high-opened.low, here.high-here.low)
			switch {
			case contrast < leastContrast:
			case rising:
				c[levels+level].runs = append(c[levels+level].runs, run{y: y, left: opened.x, right: here.x, ink: 255 - max(opened.low, here.low), contrast: contrast})
			default:
				c[level].runs = append(c[level].runs, run{y: y, left: opened.x, right: here.x, ink: min(opened.high, here.high), contrast: contrast})
			}
		}
	}
}

// A glyph is runs that touch: a letter, a part of one, several that have merged, or no text at all.
type glyph struct {
	image.Rectangle
	runs, area int
	// The sums over its runs. Ink is measured away from the background, so it is high for both polarities.
	inkSum, contrastSum int
	// inkSteps and widthSteps add up how much each run differs from the one above it.
	inkSteps, widthSteps int
}

func (g *glyph) add(other *glyph) {
	g.Rectangle, g.runs, g.area = g.Union(other.Rectangle), g.runs+other.runs, g.area+other.area
	g.inkSum, g.contrastSum = g.inkSum+other.inkSum, g.contrastSum+other.contrastSum
	g.inkSteps, g.widthSteps = g.inkSteps+other.inkSteps, g.widthSteps+other.widthSteps
}

func (g *glyph) ink() int      { return g.inkSum / g.runs }
func (g *glyph) contrast() int { return g.contrastSum / g.runs }

const (
	leastHeight = 4
	mostHeight  = 400
)

// textShaped asks for strokes that are thin for their height.
func (g *glyph) textShaped() bool {
	height := g.Dy()
	return height >= leastHeight && height <= mostHeight && 10*g.area <= (6*height+5)*g.runs
}

// marks returns the groups of runs that are tall enough for a letter, or strong enough for a part of one.
func (c *cut) marks() []glyph {
	runs, sets := c.runs, newSets(len(c.runs))
	for i, above := 0, 0; i < len(runs); i++ {
		this := &runs[i]
		for runs[above].y < this.y-1 || runs[above].y == this.y-1 && runs[above].right < this.left {
			above++
		}
		for j := above; runs[j].y == this.y-1 && runs[j].left <= this.right; j++ {
			sets.join(j, i)
			this.inkStep = uint8(abs(int(this.ink) - int(runs[j].ink)))
			this.widthStep = uint8(min(1, abs(int(this.right-this.left-runs[j].right+runs[j].left))))
		}
	}
	// Most runs are noise and stand alone, and get no glyph.
	slots := make([]int32, len(runs))
	var all []glyph
	for i := len(runs) - 1; i >= 0; i-- {
		r, first := runs[i], sets.find(i)
		box := image.Rect(int(r.left), int(r.y), int(r.right), int(r.y)+1)
		if slots[first] == 0 {
			if r.y-runs[first].y+1 < leastHeight && (r.contrast < faint || len(all) > 8*mostMarks) {
				continue
			}
			all = append(all, glyph{})
			slots[first] = int32(len(all))
		}
		all[slots[first]-1].add(&glyph{box, 1, box.Dx(), int(r.ink), int(r.contrast), int(r.inkStep), int(r.widthStep)})
	}
	return all
}

// sets are disjoint, and each is named by its lowest member.
type sets []int32

func newSets(size int) sets {
	s := make(sets, size)
	for i := range s {
		s[i] = int32(i)
	}
	return s
}

func (s sets) find(i int) int {
	for int(s[i]) != i {
		s[i] = s[s[i]]
		i = int(s[i])
	}
	return i
}

func (s sets) join(a, b int) {
	a, b = s.find(a), s.find(b)
	s[max(a, b)] = int32(min(a, b))
}

// groups returns the glyphs of each set, at the index that names it.
func (s sets) groups(glyphs []glyph) [][]*glyph {
	groups := make([][]*glyph, len(glyphs))
	for i := range glyphs {
		groups[s.find(i)] = append(groups[s.find(i)], &glyphs[i])
	}
	return groups
}
