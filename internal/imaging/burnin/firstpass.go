package burnin

import (
	"image"
	"math"
	"math/bits"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/vector"
)

// cell is how many columns a word of [vector.Steps] stands for. Doubt is noted by the square, of two cells a side.
const cell, doubtSide = 16, 32

// A crowding is how many strokes side by side make a word. Rows that follow each other
// add up their strokes over usual, within a stretch of so many cells, until they have enough.
type crowding struct{ cells, usual, enough, leastColumns int }

// A gauge picks the edges that climb one part in share of what is shown, within so many pixels.
type gauge struct {
	share, within int
	crowdings     []crowding
}

// Each gauge picks a part of what the one before it does.
var gauges = [...]gauge{
	// Small letters, however faint, are sharper than anything in a scan. A stretch of two cells is for a name of three or four.
	{11, 1, []crowding{{4, 2, 6, 0}, {2, 2, 3, 0}}},
	// Small letters, large ones, and those of a large radiograph. A window makes noise stand out, so it gets this one alone.
	sharp: {5, 2, []crowding{{4, 2, 4, 0}, {2, 2, 2, 0}, {12, 4, 12, 0}, {36, 4, 32, 1024}}},
	// Short names, the largest letters and small barcodes.
	bold: {2, 2, []crowding{{3, 0, 2, 0}}},
}

const sharp, bold = 1, 2

// A firstPass reads every other row of a frame. A scanner blurs what it sees, so sharp upright edges
// seldom crowd together in a scan, and in lettering they always do.
type firstPass struct {
	size          image.Point
	row, rowAbove []int16
	tallies       [len(gauges)]tally
	// before counts a row's upright edges to the left of each cell.
	before  []edges
	down    []uint32
	ladders []ladder
	// doubted has the frame's squares in reading order, with those that are clear empty. Without any doubt it has none.
	doubted []image.Rectangle
	views   []*image.Gray
}

// A tally is what one gauge has picked.
type tally struct {
	// marks are the edges of row y, and above those of the row that it read before.
	marks, above []uint32
	y            int
	// crowds has a sum for each crowding and each cell. They are all zero unless isCrowded.
	crowds    []int32
	isCrowded bool
}

type edges struct{ rises, falls int32 }

// A plane is one channel of a frame, as it is stored.
type plane struct {
	vector.Layout
	data []byte
}

func (s *firstPass) unpack(p *plane, y int) { p.Unpack(s.row[:s.size.X], p.data[y*s.size.X*p.Bytes:]) }

// doubts returns the parts of a frame's views that may hold text. They are good until the next call.
func (s *firstPass) doubts(frame *pixels.Frame) (parts []*image.Gray) {
	s.size = frame.Bounds().Size()
	layout, ok := frame.Layout()
	if !ok || frame.Photometric == pixels.Palette {
		s.views = frame.Views(s.views)
		for _, view := range s.views {
			s.scanWhole(&plane{vector.Layout{Bytes: 1, BitsStored: 8, HighBit: 7}, view.Pix})
			parts = append(parts, partsOf(view, s.takePlaces())...)
		}
		return parts
	}
	p := &plane{layout, frame.Data}
	width := s.scanWhole(p)
	inWhole := s.takePlaces()
	// Text that is faint in the whole range can be plain in the header's window.
	if low, high := frame.Window(); high-low >= 32 && high-low < float64(width)/2 {
		sample := func(value float64) int16 {
			return int16(min(max(value-float64(layout.Offset()), math.MinInt16), math.MaxInt16))
		}
		s.scan(p, int(high-low), sharp, vector.Span{First: sample(low), Last: sample(high)})
	}
	inWindow := s.takePlaces()
	if inWhole == nil && inWindow == nil {
		return nil
	}
	s.views = frame.Views(s.views)
	last := len(s.views) - 1
	for _, view := range s.views[:last] {
		parts = append(parts, partsOf(view, inWhole)...)
	}
	for _, place := range inWhole {
		inWindow = merge(inWindow, place)
	}
	return append(parts, partsOf(s.views[last], inWindow)...)
}

// partsOf returns each place as a picture of its own, in the same memory.
func partsOf(view *image.Gray, places []image.Rectangle) (parts []*image.Gray) {
	for _, box := range places {
		parts = append(parts, &image.Gray{Pix: view.Pix[view.PixOffset(box.Min.X, box.Min.Y):], Stride: view.Stride, Rect: box.Sub(box.Min)})
	}
	return parts
}

func (s *firstPass) squaresAcross() int { return (s.size.X + doubtSide - 1) / doubtSide }

// doubt notes a box in the squares that it touches.
func (s *firstPass) doubt(box image.Rectangle) {
	across := s.squaresAcross()
	if len(s.doubted) == 0 {
		s.doubted = resized(s.doubted, across*((s.size.Y+doubtSide-1)/doubtSide))
	}
	box = box.Intersect(image.Rectangle{Max: s.size})
	for y := box.Min.Y / doubtSide; y*doubtSide < box.Max.Y; y++ {
		for x := box.Min.X / doubtSide; x*doubtSide < box.Max.X; x++ {
			s.doubted[y*across+x] = s.doubted[y*across+x].Union(box)
		}
	}
}

// takePlaces returns what was doubted since it was last called.
func (s *firstPass) takePlaces() (places []image.Rectangle) {
	for _, patch := range patchesOf(s.doubted, s.squaresAcross(), 2) {
		// The rest of a line may be too faint to be doubted, and a line is judged by what is around it.
		margin := image.Pt(64, 32+min(patch.Dy()/2, tallestLine))
		places = merge(places, image.Rectangle{patch.Min.Sub(margin), patch.Max.Add(margin)}.Intersect(image.Rectangle{Max: s.size}))
	}
	s.doubted = s.doubted[:0]
	return places
}

// scanWhole looks at a plane in its own range, and returns the width of that. The range leaves out the lowest
// value, which is often padding. It comes from few rows, since one that is too narrow can only add to the doubt.
func (s *firstPass) scanWhole(p *plane) (width int) {
	const everyRow = 16
	s.row = resized(s.row, s.size.X)
	var all vector.Sums
	for range 2 {
		skip := vector.Nothing
		if all.Count > 0 {
			skip, all = vector.Span{First: all.Least, Last: all.Least}, vector.Sums{}
		}
		for y := 0; y < s.size.Y; y += everyRow {
			s.unpack(p, y)
			all.Add(vector.Sum(s.row, skip))
		}
	}
	width = int(all.Most) - int(all.Least)
	everything := vector.Span{First: math.MinInt16, Last: math.MaxInt16}
	shown := []vector.Span{everything, everything, everything}
	if width > 0 {
		shown[bold].First = all.Least // the rim of the padding is no bold edge
	}
	s.scan(p, width, 0, shown...)
	return width
}

// scan notes where the gauges, from first on, find a word's worth of edges in what each is shown.
func (s *firstPass) scan(p *plane, width, first int, shown ...vector.Span) {
	cells, last := (s.size.X+cell-1)/cell, first+len(shown)-1
	// The row's end is repeated, so that the assembly takes all of it.
	s.row, s.rowAbove = resized(s.row, cells*cell+2), resized(s.rowAbove, cells*cell+2)
	s.before, s.down, s.ladders = resized(s.before, cells+1), resized(s.down, cells), resized(s.ladders, cells)
	var least [len(gauges)]int16
	for i := first; i <= last; i++ {
		t := &s.tallies[i]
		t.marks, t.above, t.crowds = resized(t.marks, cells), resized(t.above, cells), resized(t.crowds, len(gauges[i].crowdings)*cells)
		least[i] = int16(width / gauges[i].share)
	}
	for y := 0; y < s.size.Y; y += 2 {
		s.unpack(p, y)
		for x := s.size.X; x < len(s.row); x++ {
			s.row[x] = s.row[x-1]
		}
		for i := first; i <= last; i++ {
			t := &s.tallies[i]
			if t.marks, t.above = t.above, t.marks; t.y != y-2 {
				clear(t.above)
			}
			t.y = y
			if vector.Steps(t.marks, s.row[:cells*cell], s.row[gauges[i].within:], shown[i-first], least[i]); !s.scanAcross(&gauges[i], t) {
				break
			}
		}
		if y > 0 {
			vector.Steps(s.down, s.rowAbove[:cells*cell], s.row, shown[sharp-first], least[sharp])
			s.scanDown(s.down, y)
		}
		s.row, s.rowAbove = s.rowAbove, s.row
	}
}

// standing marks an edge once however wide it is, and only if the row above has it too.
func standing(marks, above uint32) uint32 {
	return marks &^ (marks << 1 &^ (1 << cell)) & (above | above<<1 | above>>1)
}

// scanAcross notes where a row's upright edges crowd together, and reports whether it has any edge.
func (s *firstPass) scanAcross(g *gauge, t *tally) (hasEdges bool) {
	var seen uint32
	var count int
	above := t.above[:len(t.marks)]
	for i, marks := range t.marks {
		if marks != 0 {
			seen, count = seen|marks, count+bits.OnesCount32(standing(marks, above[i]))
		}
	}
	switch {
	case count/2 > g.crowdings[0].usual:
		s.addCrowds(g, t)
	case t.isCrowded:
		clear(t.crowds)
		t.isCrowded = false
	}
	return seen != 0
}

func (s *firstPass) addCrowds(g *gauge, t *tally) {
	var all edges
	cells := len(t.marks)
	for i, marks := range t.marks {
		upright := standing(marks, t.above[i])
		all = edges{all.rises + int32(bits.OnesCount16(uint16(upright))), all.falls + int32(bits.OnesCount16(uint16(upright>>cell)))}
		s.before[i+1] = all
	}
	t.isCrowded = true
	for kind, crowding := range g.crowdings {
		crowds, usual := t.crowds[kind*cells:][:cells], int32(crowding.usual)
		if min(all.rises, all.falls) <= usual || s.size.X < crowding.leastColumns {
			clear(crowds)
			continue
		}
		for i := range crowds {
			from, to := s.before[i], s.before[min(i+crowding.cells, cells)]
			if more := min(to.rises-from.rises, to.falls-from.falls) - usual; more <= 0 {
				crowds[i] = 0
			} else if crowds[i] += more; int(crowds[i]) >= crowding.enough {
				s.doubt(image.Rect(i*cell, t.y-crowding.enough, (i+crowding.cells)*cell, t.y+1))
				crowds[i] = 0
			}
		}
	}
}

// A ladder counts the level strokes down each column of a cell, which is how sideways text shows.
type ladder struct {
	// risen has the columns whose last edge was a rise, and rungs[n] those with more than n strokes.
	risen uint16
	rungs [5]uint16
	last  int
}

func (s *firstPass) scanDown(row []uint32, y int) {
	const widestGap = 32
	for i, marks := range row {
		if marks == 0 {
			continue
		}
		l := &s.ladders[i]
		ended := l.risen & uint16(marks>>cell)
		if l.risen = l.risen&^ended | uint16(marks); ended == 0 {
			continue
		}
		if y-l.last > widestGap {
			clear(l.rungs[:])
		}
		for n := len(l.rungs) - 1; n > 0; n-- {
			l.rungs[n] |= l.rungs[n-1] & ended
		}
		l.rungs[0], l.last = l.rungs[0]|ended, y
		if top := l.rungs[len(l.rungs)-1]; top&(top>>1)&(top>>2) != 0 {
			s.doubt(image.Rect(i*cell, y-3*widestGap, (i+1)*cell, y+2*widestGap))
		}
	}
}

// resized returns n zeros, in the memory of s if they fit.
func resized[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}
