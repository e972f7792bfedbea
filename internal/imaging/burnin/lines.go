package burnin

import (
	"cmp"
	"image"
	"math"
	"slices"
)

// A line is glyphs that stand side by side.
type line struct {
	// The embedded glyph is their union and their sums.
	glyph
	// top and bottom bound the rows that most of their strokes share.
	top, bottom int
	// stems counts upright strokes of the full height, or what adds up to them.
	stems float64
	// aligned counts the glyphs that end at the top or at the bottom.
	glyphs, aligned int
	dark            bool
	// inkSpread is how far a glyph's ink is from the line's, and likeness the share of glyphs of the mean area.
	inkSpread, likeness float64
	// shortness is 1 for a short name, and otherwise 0.
	shortness float64
	// odds is its evidence, once that is known.
	odds float64
}

func (l *line) height() int { return l.bottom - l.top }

// asInk turns a grey round for dark text, so that more is always more ink.
func (l *line) asInk(grey uint8) int {
	if l.dark {
		return int(^grey)
	}
	return int(grey)
}

// follows reports whether b can be the next glyph after a.
func follows(a, b *glyph) bool {
	shorter, taller := min(a.Dy(), b.Dy()), max(a.Dy(), b.Dy())
	shared := min(a.Max.Y, b.Max.Y) - max(a.Min.Y, b.Min.Y)
	return 2*shorter >= taller && 10*shared >= 7*shorter && b.Min.X-a.Max.X <= 3*taller/2 &&
		hasSameInk(a, b) && 5*min(a.contrast(), b.contrast()) >= 2*max(a.contrast(), b.contrast())
}

func hasSameInk(a, b *glyph) bool {
	return 3*abs(a.ink()-b.ink()) <= max(a.contrast(), b.contrast())+leastContrast
}

// lines links each text-shaped mark to the nearest on its right that can follow it. It spoils marks.
func (c *cut) lines(marks []glyph) []line {
	const bandHeight = 16
	glyphs := slices.DeleteFunc(marks, func(g glyph) bool { return !g.textShaped() })
	slices.SortFunc(glyphs, func(a, b glyph) int { return cmp.Compare(a.Min.X, b.Min.X) })
	// Each band lists the glyphs that reach into it, so that a glyph meets its neighbours alone.
	bands, sets := map[int][]int{}, newSets(len(glyphs))
	for i := len(glyphs) - 1; i >= 0; i-- {
		g := &glyphs[i]
		for _, j := range slices.Backward(bands[(g.Min.Y+g.Max.Y)/2/bandHeight]) {
			if glyphs[j].Min.X > g.Max.X+3*g.Dy() {
				break
			}
			if follows(g, &glyphs[j]) {
				sets.join(i, j)
				break
			}
		}
		for band := g.Min.Y / bandHeight; band <= g.Max.Y/bandHeight; band++ {
			bands[band] = append(bands[band], i)
		}
	}
	var lines []line
	for _, group := range sets.groups(glyphs) {
		if len(group) > 1 || len(group) == 1 && group[0].Dx() >= group[0].Dy() {
			lines = append(lines, lineOf(group, c.dark))
		}
	}
	return lines
}

// candidates returns the lines of a cut, and on request its short names.
func (c *cuts) candidates(i int, picture *image.Gray, withShortNames bool) (all []line) {
	marks := c[i].marks()
	// A short name is strong, so it shows in several cuts in a row.
	if withShortNames && i%2 == 1 {
		all = c[i].shortNames(picture, marks)
	}
	return append(all, c[i].lines(marks)...)
}

func lineOf(group []*glyph, dark bool) line {
	l := line{dark: dark, glyphs: len(group), top: median(group, func(g *glyph) int { return g.Min.Y }), bottom: median(group, func(g *glyph) int { return g.Max.Y })}
	l.bottom = max(l.bottom, l.top+leastHeight)
	for _, g := range group {
		l.add(g)
		l.stems += float64(g.runs) / float64(max(g.Dy(), l.height()))
		if slack := l.height() / 12; abs(g.Max.Y-l.bottom) <= slack || abs(g.Min.Y-l.top) <= slack {
			l.aligned++
		}
	}
	for _, g := range group {
		l.inkSpread += ratio(abs(g.ink()-l.ink())*g.runs, l.runs)
		if 8*abs(g.area*l.glyphs-l.area) <= l.area {
			l.likeness += ratio(1, l.glyphs)
		}
	}
	return l
}

// median weighs each glyph by its runs.
func median(group []*glyph, of func(*glyph) int) int {
	slices.SortFunc(group, func(a, b *glyph) int { return cmp.Compare(of(a), of(b)) })
	var total, passed int
	for _, g := range group {
		total += g.runs
	}
	for _, g := range group {
		if passed += g.runs; 2*passed >= total {
			return of(g)
		}
	}
	return 0
}

// faint is the contrast that noise and speckle seldom reach.
const faint = 68

// hasStems asks for about one stem for each height's worth of its length, as lettering has.
func (l *line) hasStems() bool {
	length := float64(l.Dx()) / float64(l.height())
	return length >= 1 && l.stems >= max(2.5, 0.75*length)
}

// row returns the mean square step between neighbours in row y of the line, and their mean as ink.
func (l *line) row(picture *image.Gray, y int) (busy float64, ink int) {
	if y < 0 || y >= picture.Rect.Dy() {
		return 0, 255
	}
	row := picture.Pix[y*picture.Stride:][max(l.Min.X-1, 0):min(l.Max.X+1, picture.Rect.Dx())]
	var squares, sum int
	for x := 1; x < len(row); x++ {
		step := int(row[x]) - int(row[x-1])
		squares, sum = squares+step*step, sum+int(row[x])
	}
	return float64(squares) / float64(len(row)), l.asInk(uint8(sum / (len(row) - 1)))
}

// surroundings looks just above and just below the line. It returns how busy the
// calmest row is on the busier side, and the least ink in any of those rows.
func (l *line) surroundings(picture *image.Gray) (busy float64, paper int) {
	above, below, paper := math.Inf(1), math.Inf(1), 255
	for away := range max(2, l.height()/2) + 1 {
		busyAbove, inkAbove := l.row(picture, l.top-1-away)
		busyBelow, inkBelow := l.row(picture, l.bottom+away)
		above, below, paper = min(above, busyAbove), min(below, busyBelow), min(paper, inkAbove, inkBelow)
	}
	return max(above, below), paper
}

// isolation is how much busier the line's rows are than its surroundings. Text
// ends at its top and at its baseline. Speckle, vessels and colour flow go on.
func (l *line) isolation(picture *image.Gray) float64 {
	around, paper := l.surroundings(picture)
	// The gaps between letters are strokes too, but of the colour of their surroundings.
	if 2*(l.ink()-paper) < l.contrast() {
		return 0
	}
	var inside float64
	for y := l.top; y < l.bottom; y++ {
		busy, _ := l.row(picture, y)
		inside += busy / float64(l.height())
	}
	const floor = 4 // keeps a flat background from making any speck look isolated
	return inside / (around + floor)
}

func abs(n int) int { return max(n, -n) }
