package faces

import (
	"math"
	"sort"
)

// A field gives the level at any point of a stack.
type field struct {
	normal vec
	// runs are sheets without a gap, each in its order along the normal.
	runs [][]sheet
}

// A sheet is a section, with what finds a point in it.
type sheet struct {
	*Section
	// A point's dot product with toColumn, less column, is its column; and so for its row.
	toColumn, toRow    vec
	column, row, depth float64
}

// unknown is the level where nothing was scanned. It is neither above nor below any other.
var unknown = float32(math.NaN())

func isKnown(level float32) bool { return !math.IsNaN(float64(level)) }

func fieldOf(stack []Section) *field {
	f := &field{normal: stack[0].across.cross(stack[0].down).unit()}
	var last *Section
	for i := range stack {
		s := &stack[i]
		if s.width < 2 || s.height < 2 {
			continue
		}
		if last == nil || s.depth < last.depth || s.origin.plus(last.origin, -1).length() > 2*widestGap {
			f.runs = append(f.runs, nil)
		}
		toColumn, toRow := vec{}.plus(s.across, 1/s.across.dot(s.across)), vec{}.plus(s.down, 1/s.down.dot(s.down))
		run := &f.runs[len(f.runs)-1]
		*run, last = append(*run, sheet{s, toColumn, toRow, toColumn.dot(s.origin), toRow.dot(s.origin), f.normal.dot(s.origin)}), s
	}
	return f
}

func (f *field) at(p vec) float32 {
	depth := p.dot(f.normal)
	for _, run := range f.runs {
		if len(run) < 2 || !(depth >= run[0].depth && depth <= run[len(run)-1].depth) {
			continue
		}
		i := sort.Search(len(run)-2, func(i int) bool { return run[i+1].depth >= depth })
		near, far := run[i].at(p), run[i+1].at(p)
		if level := near + (far-near)*float32((depth-run[i].depth)/(run[i+1].depth-run[i].depth)); isKnown(level) {
			return level
		}
	}
	return unknown
}

func (s *sheet) at(p vec) float32 {
	column, row := p.dot(s.toColumn)-s.column, p.dot(s.toRow)-s.row
	if !(column >= 0 && row >= 0 && column < float64(s.width-1) && row < float64(s.height-1)) {
		return unknown
	}
	x, y := int(column), int(row)
	right, down, cells := float32(column)-float32(x), float32(row)-float32(y), s.cells[y*s.width+x:]
	upper := float32(cells[0]) + right*(float32(cells[1])-float32(cells[0]))
	lower := float32(cells[s.width]) + right*(float32(cells[s.width+1])-float32(cells[s.width]))
	return (upper+down*(lower-upper))*s.slope + s.intercept
}

// meets returns how far a ray goes before it is in tissue that is at least thick, or false if it never is.
func (f *field) meets(from, along vec, length, thick float64, skin float32) (float64, bool) {
	entered, before := -1.0, unknown
	for gone := 0.0; gone <= length; gone++ {
		level := f.at(from.plus(along, gone))
		switch {
		case !(level > skin):
			entered = -1
		case entered >= 0:
		case isKnown(before):
			entered = gone - float64((level-skin)/(level-before))
		default:
			entered = gone
		}
		if before = level; entered >= 0 && gone-entered >= thick {
			return entered, true
		}
	}
	return 0, false
}
