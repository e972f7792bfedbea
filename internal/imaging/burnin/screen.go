package burnin

import (
	"context"
	"image"
	"math"
	"math/bits"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/vector"
)

// Screen reports whether any frame shows text or a barcode, in an image that is not expected to. A first pass
// clears most frames. The detector looks at the others.
func Screen(ctx context.Context, decoded *pixels.Image) (bool, error) {
	frame, giveBack := decoded.BorrowFrame()
	defer giveBack()
	var first firstPass
	d := detector{linesOnly: true}
	for index := range decoded.Frames {
		if err := decoded.Read(ctx, index, frame); err != nil {
			return false, err
		}
		if !first.doubts(frame) {
			continue
		}
		if first.views = frame.Views(first.views); slices.ContainsFunc(first.views, d.showsText) {
			return true, nil
		}
		if d.overwhelmed {
			return false, ErrTooDetailed
		}
	}
	return false, nil
}

func (d *detector) showsText(picture *image.Gray) bool {
	return len(d.findAll(picture, nil)) > 0 || len(d.barcodes.find(picture)) > 0
}

// A sharp edge climbs one part in edgeShare of the range within two pixels.
const edgeShare = 5

// cell is how many columns a word of [vector.Steps] stands for.
const cell = 16

// A crowding is how many strokes side by side make a word. Rows that follow each other
// add up their strokes over usual, within a stretch of so many cells, until they have enough.
type crowding struct{ cells, usual, enough int }

// crowdings are for small letters and for large ones.
var crowdings = [...]crowding{{4, 2, 4}, {12, 4, 12}}

var everything = vector.Span{First: math.MinInt16, Last: math.MaxInt16}

// A firstPass reads every other row of a frame. A scanner blurs what it sees, so sharp upright edges
// seldom crowd together in a scan, and in lettering they always do.
type firstPass struct {
	row, rowAbove []int16
	ladders       []ladder
	marks, above  []uint32
	// before counts a row's upright edges to the left of each cell.
	before []edges
	// crowds has a sum for each kind of crowding and each cell.
	crowds []int
	views  []*image.Gray
}

type edges struct{ rises, falls int }

// A plane is one channel of a frame, as it is stored.
type plane struct {
	vector.Layout
	data []byte
	size image.Point
}

func (p *plane) unpack(into []int16, y int) { p.Unpack(into[:p.size.X], p.data[y*p.size.X*p.Bytes:]) }

// doubts reports whether a frame may hold text.
func (s *firstPass) doubts(frame *pixels.Frame) bool {
	layout, ok := frame.Layout()
	if !ok || frame.Photometric == pixels.Palette {
		s.views = frame.Views(s.views)
		return slices.ContainsFunc(s.views, s.doubtsPicture)
	}
	p := &plane{layout, frame.Data, frame.Bounds().Size()}
	width := s.rangeOf(p)
	if s.crowded(p, everything, width) {
		return true
	}
	// Text that is faint in the whole range can be plain in the header's window.
	low, high := frame.Window()
	sample := func(value float64) int16 {
		return int16(min(max(value-float64(layout.Offset()), math.MinInt16), math.MaxInt16))
	}
	return high-low >= 32 && high-low < float64(width)/2 && s.crowded(p, vector.Span{First: sample(low), Last: sample(high)}, int(high-low))
}

func (s *firstPass) doubtsPicture(picture *image.Gray) bool {
	p := &plane{vector.Layout{Bytes: 1, BitsStored: 8, HighBit: 7}, picture.Pix, picture.Rect.Size()}
	return s.crowded(p, everything, s.rangeOf(p))
}

// rangeOf leaves out the lowest value, which is often padding. It reads few
// rows, since a range that is too narrow can only add to the doubt.
func (s *firstPass) rangeOf(p *plane) int {
	const everyRow = 16
	s.row = resized(s.row, p.size.X)
	var all vector.Sums
	for range 2 {
		skip := vector.Nothing
		if all.Count > 0 {
			skip, all = vector.Span{First: all.Least, Last: all.Least}, vector.Sums{}
		}
		for y := 0; y < p.size.Y; y += everyRow {
			p.unpack(s.row, y)
			all.Add(vector.Sum(s.row, skip))
		}
	}
	return int(all.Most) - int(all.Least)
}

// crowded reports whether any place has a word's worth of edges.
func (s *firstPass) crowded(p *plane, shown vector.Span, width int) bool {
	cells := (p.size.X + cell - 1) / cell
	// The row's end is repeated, so that the assembly takes all of it.
	s.row, s.before = resized(s.row, cells*cell+2), resized(s.before, cells+1)
	s.marks, s.above = resized(s.marks, cells+1), resized(s.above, cells+1)
	s.rowAbove, s.ladders = resized(s.rowAbove, len(s.row)), resized(s.ladders, cells)
	s.crowds = resized(s.crowds, len(crowdings)*cells)
	least := int16(width / edgeShare)
	for y := 0; y < p.size.Y; y += 2 {
		p.unpack(s.row, y)
		for x := p.size.X; x < len(s.row); x++ {
			s.row[x] = s.row[x-1]
		}
		vector.Steps(s.marks, s.row[:cells*cell], s.row[2:], shown, least)
		if s.crowdedAcross(s.marks[:cells]) {
			return true
		}
		// The marks of the row above have served, so their memory takes the steps from that row to this.
		if y > 0 {
			if vector.Steps(s.above, s.rowAbove[:cells*cell], s.row, shown, least); s.crowdedDown(s.above[:cells], y) {
				return true
			}
		}
		s.marks, s.above, s.row, s.rowAbove = s.above, s.marks, s.rowAbove, s.row
	}
	return false
}

// uprightEdges counts an edge once however wide it is, and only if the row above has it too.
func uprightEdges(marks, above uint32) edges {
	upright := marks &^ (marks << 1 &^ (1 << cell)) & (above | above<<1 | above>>1)
	return edges{bits.OnesCount16(uint16(upright)), bits.OnesCount16(uint16(upright >> cell))}
}

func (s *firstPass) crowdedAcross(row []uint32) bool {
	var rises int
	above := s.above[:len(row)]
	for i, marks := range row {
		if uint16(marks) != 0 {
			rises += uprightEdges(marks, above[i]).rises
		}
	}
	if rises <= crowdings[0].usual {
		clear(s.crowds)
		return false
	}
	var all edges
	for i, marks := range row {
		here := uprightEdges(marks, above[i])
		all = edges{all.rises + here.rises, all.falls + here.falls}
		s.before[i+1] = all
	}
	for kind, crowding := range crowdings {
		crowds := s.crowds[kind*len(row):][:len(row)]
		if min(all.rises, all.falls) <= crowding.usual {
			clear(crowds)
			continue
		}
		for i := range crowds {
			from, to := s.before[i], s.before[min(i+crowding.cells, len(row))]
			if more := min(to.rises-from.rises, to.falls-from.falls) - crowding.usual; more <= 0 {
				crowds[i] = 0
			} else if crowds[i] += more; crowds[i] >= crowding.enough {
				return true
			}
		}
	}
	return false
}

// A ladder counts the level strokes down each column of a cell, which is how sideways text shows.
type ladder struct {
	// risen has the columns whose last edge was a rise, and rungs[n] those with more than n strokes.
	risen uint16
	rungs [5]uint16
	last  int
}

func (s *firstPass) crowdedDown(row []uint32, y int) bool {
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
			return true
		}
	}
	return false
}

// resized returns n zeros, in the memory of s if they fit.
func resized[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}
