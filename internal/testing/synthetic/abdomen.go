package synthetic

import (
	"math"
	"slices"
)

// An Abdomen is a trunk on a table, with its arms beside it. Lengths are in millimetres.
type Abdomen struct {
	// Width and Depth are half of the trunk's. Fat is the thickness under the skin at the flanks, and Wall that of the muscle.
	Width, Depth, Fat, Wall float64
	// Gaps are where the wall is fat, each as its middle and its width in degrees.
	Gaps [][2]float64
}

// The kinds of place in an [Abdomen] that are fat.
const (
	NotFat = iota
	Subcutaneous
	Visceral
)

// At returns the level at a point as a [Body] does, and what kind of fat is there. That in a gap is parted by the middle of the wall.
func (a Abdomen) At(x, y float64) (level float64, kind int) {
	within := func(cx, cy, rx, ry float64) bool { return math.Hypot((x-cx)/rx, (y-cy)/ry) < 1 }
	under := func(fatShare, wallShare float64) bool {
		return within(0, 0, a.Width-fatShare*a.Fat-wallShare*a.Wall, a.Depth-0.7*fatShare*a.Fat-wallShare*a.Wall)
	}
	const fat, muscle = 900, 1050
	inGap := slices.ContainsFunc(a.Gaps, func(gap [2]float64) bool {
		return math.Abs(math.Remainder(math.Atan2(y, x)*180/math.Pi-gap[0], 360)) < gap[1]/2
	})
	switch {
	case within(0, 0.5*a.Depth, 20, 17):
		return 1500, NotFat
	case within(-0.35*a.Width, -0.1*a.Depth, 12, 9):
		return 0, NotFat
	case within(-0.35*a.Width, -0.1*a.Depth, 22, 19), within(0.4*a.Width, 0.15*a.Depth, 24, 30), within(0, -0.3*a.Depth, 26, 12):
		return muscle, NotFat
	case under(1, 1), inGap && under(1, 0.5):
		return fat, Visceral
	case under(1, 0) && !inGap, within(0.6*(a.Width-a.Fat/2), 0.8*(a.Depth-a.Fat/3), 1.5, 1.5):
		return muscle, NotFat
	case within(0, 0, a.Width-1.5, a.Depth-1.5):
		return fat, Subcutaneous
	case within(0, 0, a.Width, a.Depth), within(a.Width+32, 0, 16, 20):
		return muscle, NotFat
	case within(a.Width+32, 0, 26, 32):
		return fat, NotFat
	case y > a.Depth+3 && y < a.Depth+9 && math.Abs(x) < 190:
		return 930, NotFat
	}
	return 0, NotFat
}
