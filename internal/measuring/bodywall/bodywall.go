// Package bodywall finds the skin and the muscle wall of the trunk in an axial CT slice, along rays from its middle.
// It reads a few thousand pixels, and not the whole slice.
package bodywall

import (
	"math"
	"slices"
)

// A Slice is a CT image.
type Slice struct {
	Columns, Rows int
	// Size is that of a pixel across and down, in millimetres.
	Size [2]float64
	// At gives a pixel in Hounsfield units.
	At func(x, y int) float64
}

// A Trunk is two outlines, one inside the other.
type Trunk struct {
	Skin, Wall Outline
	// CutOff says that the body runs out of the field of view.
	CutOff bool
}

const (
	rays = 180
	// These are in Hounsfield units.
	air, fat, bone = -400, -29.5, 300
	// These are in millimetres. A trunk is wider than a neck or a head.
	skinDepth, leastWall, leastWidth = 4, 2.5, 170
)

var directions = func() (all [rays][2]float64) {
	for ray := range all {
		all[ray][1], all[ray][0] = math.Sincos(2 * math.Pi * (float64(ray) + 0.5) / rays)
	}
	return all
}()

// Find reports false for a slice that shows no abdomen or pelvis: a head, a neck, shoulders, lungs, two legs, or nothing.
func Find(s Slice) (Trunk, bool) {
	body, ok := s.body()
	if !ok {
		return Trunk{}, false
	}
	var skin, depth, thickness [rays]float64
	var cut, bony int
	for ray, way := range directions {
		r := s.cast(body.centre, way, body.reach(way))
		skin[ray], depth[ray], thickness[ray] = r.skin, r.skin-r.wall, r.thickness
		if r.cutOff {
			cut++
		}
		if r.bony {
			bony++
		}
	}
	if bony > rays*3/5 {
		return Trunk{}, false // a skull
	}
	bridge(&depth, &thickness, &skin)
	var wall [rays]float64
	for ray := range wall {
		// Through the middle of a thin wall, so that the fat in a gap is shared between both sides.
		wall[ray] = max(0, skin[ray]-depth[ray]-min(thickness[ray]/2, 5))
	}
	return Trunk{s.outline(body.centre, skin), s.outline(body.centre, wall), cut > rays/20}, true
}

// A sounding is what one ray meets on its way in, in millimetres from the middle.
type sounding struct {
	skin, wall, thickness float64
	cutOff, bony          bool
}

func (s Slice) cast(centre, way [2]float64, from float64) (found sounding) {
	step := min(s.Size[0], s.Size[1], 2) * 0.7
	at := func(r float64) (level float64, seen bool) {
		x, y := (centre[0]+r*way[0])/s.Size[0], (centre[1]+r*way[1])/s.Size[1]
		if x < 0 || y < 0 || x >= float64(s.Columns) || y >= float64(s.Rows) {
			return air - 1, false
		}
		across, down := 2*x/float64(s.Columns)-1, 2*y/float64(s.Rows)-1
		return s.At(int(x), int(y)), s.Columns != s.Rows || math.Abs(math.Hypot(across, down)-1) > 3/float64(s.Columns)
	}
	// Outwards from inside the body, so that neither the table nor a blanket is taken for skin.
	r := from
	for level, _ := at(r); level <= air && r > 0; level, _ = at(r) {
		r -= step
	}
	for limit := from + 3*bodyCell; r < limit; r += step {
		if level, seen := at(r + step); level <= air {
			found.cutOff = !seen
			break
		}
	}
	found.skin = r + step/2
	var solid float64
	for ; r > found.skin/4; r -= step {
		level, _ := at(r)
		switch {
		case level > fat:
			solid, found.bony = solid+step, found.bony || level > bone && solid < 12
		case solid >= leastWall && found.skin-r > skinDepth+step:
			found.wall, found.thickness = r+step/2+solid, solid
			return found
		case level <= air && found.skin-r > skinDepth:
			found.wall = r // a lung or a bowel is inside, whatever lay over it
			return found
		default:
			solid, found.bony = 0, false
		}
		if solid >= 12 {
			break
		}
	}
	found.wall, found.thickness = r+solid-step/2, solid
	return found
}

// bridge carries the wall across its gaps, where a ray falls suddenly deeper and a later one comes back.
func bridge(depth, thickness, skin *[rays]float64) {
	const widestGap, sudden = rays / 5, 5
	rough := *depth
	for ray := range depth {
		// Vessels under the skin stop a ray or two too soon.
		near := [5]float64{rough[(ray+rays-2)%rays], rough[(ray+rays-1)%rays], rough[ray], rough[(ray+1)%rays], rough[(ray+2)%rays]}
		slices.Sort(near[:])
		depth[ray] = near[2]
	}
	for ray := range 2 * rays {
		from := ray % rays
		if depth[(ray+1)%rays]-depth[from] < sudden {
			continue
		}
		arc := 2 * math.Pi * skin[from] / rays
		for length := 2; length <= widestGap; length++ {
			to := (ray + length) % rays
			if depth[(ray+length-1)%rays]-depth[to] < sudden/2 || depth[to] > depth[from]+sudden+0.25*arc*float64(length) {
				continue
			}
			// The far side of a gap may be steep for a few rays.
			for length < widestGap && depth[to]-depth[(to+1)%rays] >= sudden/2 {
				length, to = length+1, (to+1)%rays
			}
			for i := 1; i < length; i++ {
				share := float64(i) / float64(length)
				depth[(ray+i)%rays] = depth[from] + share*(depth[to]-depth[from])
				thickness[(ray+i)%rays] = thickness[from] + share*(thickness[to]-thickness[from])
			}
			break
		}
	}
}

// An Outline has, for each row, the columns at which it starts and ends in turn.
type Outline [][]int

func (s Slice) outline(centre [2]float64, radii [rays]float64) Outline {
	corner := func(ray int) (x, y float64) {
		ray %= rays
		return (centre[0] + radii[ray]*directions[ray][0]) / s.Size[0], (centre[1] + radii[ray]*directions[ray][1]) / s.Size[1]
	}
	const usualCrossings = 2
	rows, room := make(Outline, s.Rows), make([]int, usualCrossings*s.Rows)
	for y := range rows {
		rows[y] = room[usualCrossings*y:][:0:usualCrossings]
	}
	for ray := range rays {
		x0, y0 := corner(ray)
		x1, y1 := corner(ray + 1)
		for y := max(0, int(math.Ceil(min(y0, y1)-0.5))); y < s.Rows && float64(y)+0.5 < max(y0, y1); y++ {
			rows[y] = append(rows[y], min(max(int(math.Round(x0+(x1-x0)*(float64(y)+0.5-y0)/(y1-y0))), 0), s.Columns))
		}
	}
	for _, row := range rows {
		slices.Sort(row)
	}
	return rows
}

// Overlap returns how many pixels of a row, from first until end, are inside.
func (o Outline) Overlap(y, first, end int) (pixels int) {
	for row := o[y]; len(row) >= 2; row = row[2:] {
		pixels += max(0, min(end, row[1])-max(first, row[0]))
	}
	return pixels
}
