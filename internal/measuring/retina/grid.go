package retina

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

// A Map is thickness in micrometres, as on a fundus photo: the patient's left is on the right, and superior on top. It is NaN where unknown.
type Map struct {
	Columns, Rows int
	// Size is that of a pixel across and down, in millimetres.
	Size      [2]float64
	Thickness []float32
}

// A Line is the thickness along one B-scan.
type Line struct {
	// Start is the middle of its first column, and Step leads to the next. Both are in millimetres, right and down.
	Start, Step [2]float64
	Thickness   []float32
}

const (
	// mapPixel is in millimetres, as are widestGap between two B-scans and widestScan.
	mapPixel, widestGap, widestScan = 0.025, 0.55, 30
	leastLines                      = 5
)

// MapOf joins parallel B-scans that run across or down. It reports false for any others.
func MapOf(lines []Line) (Map, bool) {
	if len(lines) < leastLines {
		return Map{}, false
	}
	along := 0
	if math.Abs(lines[0].Step[1]) > math.Abs(lines[0].Step[0]) {
		along = 1
	}
	across := 1 - along
	low, high := lines[0].Start, lines[0].Start
	for _, line := range lines {
		if !(math.Abs(line.Step[across]) < 0.2*math.Abs(line.Step[along])) {
			return Map{}, false
		}
		for axis := range low {
			end := line.Start[axis] + line.Step[axis]*float64(len(line.Thickness)-1)
			low[axis], high[axis] = min(low[axis], line.Start[axis], end), max(high[axis], line.Start[axis], end)
		}
	}
	width, height := high[0]-low[0], high[1]-low[1]
	if !(min(width, height) > 1 && max(width, height) < widestScan) {
		return Map{}, false
	}
	m := Map{Columns: int(width/mapPixel) + 1, Rows: int(height/mapPixel) + 1, Size: [2]float64{mapPixel, mapPixel}}
	m.Thickness = make([]float32, m.Columns*m.Rows)
	counts, strides := [2]int{m.Columns, m.Rows}, [2]int{1, m.Columns}
	var crossings []crossing
	for i := range counts[along] {
		crossings = crossings[:0]
		for _, line := range lines {
			column := math.Round((low[along] + mapPixel*float64(i) - line.Start[along]) / line.Step[along])
			if column >= 0 && column < float64(len(line.Thickness)) && !isUnknown(line.Thickness[int(column)]) {
				crossings = append(crossings, crossing{line.Start[across] + column*line.Step[across] - low[across], line.Thickness[int(column)]})
			}
		}
		slices.SortFunc(crossings, func(a, b crossing) int { return cmp.Compare(a.at, b.at) })
		for j := range counts[across] {
			m.Thickness[i*strides[along]+j*strides[across]] = between(crossings, mapPixel*float64(j))
		}
	}
	return m, true
}

type crossing struct {
	at        float64
	thickness float32
}

func between(crossings []crossing, at float64) float32 {
	next, exact := slices.BinarySearchFunc(crossings, at, func(c crossing, at float64) int { return cmp.Compare(c.at, at) })
	if exact {
		return crossings[next].thickness
	}
	if next == 0 || next == len(crossings) || crossings[next].at-crossings[next-1].at > widestGap {
		return float32(math.NaN())
	}
	a, b := crossings[next-1], crossings[next]
	return a.thickness + (b.thickness-a.thickness)*float32((at-a.at)/(b.at-a.at))
}

func isUnknown(thickness float32) bool { return math.IsNaN(float64(thickness)) }

// within calls visit with each pixel's offset from a point, in millimetres, for all of a disc, on the map or off it.
func (m Map) within(centre [2]float64, radius float64, visit func(x, y float64, thickness float32)) {
	for row := int(math.Floor((centre[1] - radius) / m.Size[1])); float64(row)*m.Size[1] <= centre[1]+radius; row++ {
		for column := int(math.Floor((centre[0] - radius) / m.Size[0])); float64(column)*m.Size[0] <= centre[0]+radius; column++ {
			x, y := float64(column)*m.Size[0]-centre[0], float64(row)*m.Size[1]-centre[1]
			if x*x+y*y > radius*radius {
				continue
			}
			if row < 0 || row >= m.Rows || column < 0 || column >= m.Columns {
				visit(x, y, float32(math.NaN()))
			} else {
				visit(x, y, m.Thickness[row*m.Columns+column])
			}
		}
	}
}

// An average is of the known values among some.
type average struct{ sum, known, all float64 }

func (a *average) add(thickness float32) {
	if a.all++; !isUnknown(thickness) {
		a.sum, a.known = a.sum+float64(thickness), a.known+1
	}
}

// mean is NaN if under three quarters are known.
func (a average) mean() float64 {
	if 4*a.known < 3*a.all {
		return math.NaN()
	}
	return a.sum / a.known
}

// Mean returns that of the thicknesses that are known, or NaN.
func Mean(thickness ...[]float32) float64 {
	var all average
	for _, part := range thickness {
		for _, value := range part {
			all.add(value)
		}
	}
	return all.sum / all.known
}

func (m Map) meanWithin(centre [2]float64, radius float64) float64 {
	var disc average
	m.within(centre, radius, func(_, _ float64, thickness float32) { disc.add(thickness) })
	return disc.mean()
}

// Fovea returns the bottom of the pit nearest the middle, in millimetres from the first pixel, or else the middle.
func (m Map) Fovea() (centre [2]float64, found bool) {
	const reach, floor, rim, leastDepth = 1.2, 0.2, 0.9, 20
	middle := [2]float64{m.Size[0] * float64(m.Columns-1) / 2, m.Size[1] * float64(m.Rows-1) / 2}
	centre, thinnest := middle, math.Inf(1)
	for _, pass := range []struct {
		step  float64
		steps int
	}{{reach / 12, 12}, {mapPixel / 2, 8}} {
		around := centre
		for i := -pass.steps; i <= pass.steps; i++ {
			for j := -pass.steps; j <= pass.steps; j++ {
				at := [2]float64{around[0] + pass.step*float64(i), around[1] + pass.step*float64(j)}
				if mean := m.meanWithin(at, floor); mean < thinnest {
					centre, thinnest = at, mean
				}
			}
		}
	}
	for _, side := range [][2]float64{{rim, 0}, {-rim, 0}, {0, rim}, {0, -rim}} {
		if !(m.meanWithin([2]float64{centre[0] + side[0], centre[1] + side[1]}, floor)-thinnest > leastDepth) {
			return middle, false
		}
	}
	return centre, true
}

// Grid adds the mean of each ETDRS sector around a centre, and the volume under all nine.
func (m Map) Grid(centre [2]float64, side rings.Code, thickness, volume glossary.Quantity, found *glossary.Findings) {
	const central, inner, outer = 0.5, 1.5, 3.0
	const superior, nasal, inferior, temporal = 1, 2, 3, 4
	var sectors [len(glossary.Sectors)]average
	m.within(centre, outer, func(x, y float64, value float32) {
		sector, r := nasal, math.Hypot(x, y)
		switch {
		case r <= central:
			sector = 0
		case -y > math.Abs(x):
			sector = superior
		case y > math.Abs(x):
			sector = inferior
		case (x > 0) == (side == glossary.Left):
			sector = temporal
		}
		if r > inner {
			sector += temporal
		}
		sectors[sector].add(value)
	})
	var cubicMillimetres float64
	for i, sector := range sectors {
		cubicMillimetres += sector.mean() / 1000 * sector.all * m.Size[0] * m.Size[1]
		switch {
		case math.IsNaN(sector.mean()):
			found.Note(glossary.GridIncomplete)
		case side == "" && i > 0 && i%2 == 0:
			found.Note(glossary.NoLaterality)
		default:
			found.PutForEye(thickness, glossary.Sectors[i], side, sector.mean())
		}
	}
	if !math.IsNaN(cubicMillimetres) {
		found.PutForEye(volume, glossary.Region{}, side, cubicMillimetres)
	}
}
