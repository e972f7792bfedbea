package bodywall

import (
	"image"
)

// bodyCell is the side of a cell of the coarse picture, in millimetres.
const bodyCell = 8

// A body is the largest thing in a slice, coarsely.
type body struct {
	columns, rows int
	has           []bool
	// centre is in millimetres from the slice's corner.
	centre [2]float64
}

func (s Slice) body() (body, bool) {
	const widestField = 1200
	width, height := float64(s.Columns)*s.Size[0], float64(s.Rows)*s.Size[1]
	if !(min(width, height) > 4*bodyCell && max(width, height) < widestField && min(s.Size[0], s.Size[1]) > 0.1) {
		return body{}, false
	}
	b := body{columns: int(width / bodyCell), rows: int(height / bodyCell)}
	solid := make([]bool, b.columns*b.rows)
	for i := range solid {
		solid[i] = s.At(int((float64(i%b.columns)+0.5)*bodyCell/s.Size[0]), int((float64(i/b.columns)+0.5)*bodyCell/s.Size[1])) > air
	}
	// Lungs and gas are part of the body. Then its rim is taken off, which parts it from the table and the arms.
	isAir := func(i int) bool { return !solid[i] }
	outside := make([]bool, len(solid))
	for _, corner := range []int{0, b.columns - 1, len(solid) - b.columns, len(solid) - 1} {
		b.flood(corner, outside, isAir)
	}
	isCore := func(i int) bool {
		x := i % b.columns
		return x > 0 && x < b.columns-1 && i >= b.columns && i < len(solid)-b.columns &&
			!outside[i] && !outside[i-1] && !outside[i+1] && !outside[i-b.columns] && !outside[i+b.columns]
	}
	var largest []int
	var second int
	seen := make([]bool, len(solid))
	for i := range solid {
		part := b.flood(i, seen, isCore)
		if second = max(second, min(len(part), len(largest))); len(part) > len(largest) {
			largest = part
		}
	}
	b.has = make([]bool, len(solid))
	var extent image.Rectangle
	var lung int
	for _, i := range largest {
		if b.has[i], extent = true, extent.Union(image.Rect(i%b.columns-1, i/b.columns-1, i%b.columns+2, i/b.columns+2)); !solid[i] {
			lung++
		}
		b.centre[0] += (float64(i%b.columns) + 0.5) * bodyCell / float64(len(largest))
		b.centre[1] += (float64(i/b.columns) + 0.5) * bodyCell / float64(len(largest))
	}
	// Shoulders are about twice as wide as they are deep.
	isTrunk := extent.Dx()*bodyCell >= leastWidth && 10*extent.Dx() < 19*extent.Dy() && 2*second < len(largest)
	return b, isTrunk && 5*lung < len(largest) && b.at(b.centre)
}

// flood marks and returns the cells that can be reached from one.
func (b body) flood(from int, seen []bool, passes func(i int) bool) (part []int) {
	if seen[from] || !passes(from) {
		return nil
	}
	seen[from], part = true, []int{from}
	for n := 0; n < len(part); n++ {
		i, x := part[n], part[n]%b.columns
		for side, next := range [4]int{i - 1, i + 1, i - b.columns, i + b.columns} {
			if next >= 0 && next < len(seen) && (side != 0 || x > 0) && (side != 1 || x < b.columns-1) && !seen[next] && passes(next) {
				seen[next], part = true, append(part, next)
			}
		}
	}
	return part
}

func (b body) at(place [2]float64) bool {
	x, y := int(place[0]/bodyCell), int(place[1]/bodyCell)
	return place[0] >= 0 && place[1] >= 0 && x < b.columns && y < b.rows && b.has[y*b.columns+x]
}

// reach returns how far the body goes from its centre in a direction.
func (b body) reach(way [2]float64) (r float64) {
	for b.at([2]float64{b.centre[0] + (r+bodyCell/2)*way[0], b.centre[1] + (r+bodyCell/2)*way[1]}) {
		r += bodyCell / 2
	}
	return r
}
