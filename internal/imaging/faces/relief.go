package faces

import (
	"math"
	"slices"
)

// A view is the axes of someone who looks at the patient: toward points at them.
type view struct{ right, up, toward vec }

// turned returns the view from the front, moved about the patient's long axis and then upwards, in degrees.
func turned(yaw, pitch float64) view {
	sinYaw, cosYaw := math.Sincos(yaw * math.Pi / 180)
	sinPitch, cosPitch := math.Sincos(pitch * math.Pi / 180)
	right, toward := vec{cosYaw, sinYaw, 0}, vec{sinYaw * cosPitch, -cosYaw * cosPitch, sinPitch}
	return view{right, toward.cross(right), toward}
}

// A relief is how near the surface comes to the viewer, in squares of reliefCell.
type relief struct {
	view
	width, height int
	// left and bottom are where the first square begins.
	left, bottom float64
	heights      []float32
}

const (
	reliefCell = 4.0
	// empty is the height where there is no body.
	empty = -1e6
)

// A cloud is points on a surface, and the box around them.
type cloud struct {
	points    []vec
	low, high vec
}

func cloudOf(points []vec) cloud {
	c := cloud{points, points[0], points[0]}
	for _, p := range points {
		for i, value := range p {
			if value < c.low[i] {
				c.low[i] = value
			} else if value > c.high[i] {
				c.high[i] = value
			}
		}
	}
	return c
}

// extent returns where the box begins along an axis, and how many squares it takes.
func (c *cloud) extent(axis vec) (start float64, squares int) {
	var length float64
	for i, part := range axis {
		start += min(part*c.low[i], part*c.high[i])
		length += math.Abs(part) * (c.high[i] - c.low[i])
	}
	return start - reliefCell/2, int(length/reliefCell) + 2
}

func (r *relief) draw(c *cloud, from view) {
	r.view = from
	r.left, r.width = c.extent(from.right)
	r.bottom, r.height = c.extent(from.up)
	r.heights = slices.Grow(r.heights[:0], r.width*r.height)[:r.width*r.height]
	for i := range r.heights {
		r.heights[i] = empty
	}
	rx, ry, rz := from.right[0]/reliefCell, from.right[1]/reliefCell, from.right[2]/reliefCell
	ux, uy, uz := from.up[0]/reliefCell, from.up[1]/reliefCell, from.up[2]/reliefCell
	tx, ty, tz := from.toward[0], from.toward[1], from.toward[2]
	left, bottom := r.left/reliefCell, r.bottom/reliefCell
	for i := range c.points {
		x, y, z := c.points[i][0], c.points[i][1], c.points[i][2]
		square := &r.heights[int(x*ux+y*uy+z*uz-bottom)*r.width+int(x*rx+y*ry+z*rz-left)]
		if height := float32(x*tx + y*ty + z*tz); height > *square {
			*square = height
		}
	}
	r.mend()
}

// mend fills the single squares that no point fell on, through which the far side shows.
func (r *relief) mend() {
	const hole = 12
	for _, step := range []int{1, r.width} {
		for i := step; i < len(r.heights)-step; i++ {
			if a, b := r.heights[i-step], r.heights[i+step]; r.heights[i]+hole < a && r.heights[i]+hole < b {
				r.heights[i] = (a + b) / 2
			}
		}
	}
}

func (r *relief) at(x, y int) float32 {
	if x < 0 || x >= r.width || y < 0 || y >= r.height {
		return empty
	}
	return r.heights[y*r.width+x]
}

// point returns where the surface is at a square.
func (r *relief) point(x, y int) vec {
	return vec{}.plus(r.right, r.left+reliefCell*(float64(x)+0.5)).plus(r.up, r.bottom+reliefCell*(float64(y)+0.5)).plus(r.toward, float64(r.at(x, y)))
}

// hasCrest reports whether a column is anywhere in front of what is close by on both sides.
func (r *relief) hasCrest(x int) bool {
	const apart, rise = 2, 2
	for y := range r.height {
		if left, right := r.at(x-apart, y), r.at(x+apart, y); min(left, right) > empty && r.at(x, y) > max(left, right)+rise {
			return true
		}
	}
	return false
}

// mirrored returns what is around column x, where all that is more than kept squares to one side is a copy of the other. at is that column's place in it.
func (r *relief) mirrored(x, side, kept int) (whole relief, at int) {
	const half = 32
	whole = relief{width: 2*half + 1, height: r.height, heights: make([]float32, (2*half+1)*r.height)}
	for y := range whole.height {
		for n := -half; n <= half; n++ {
			from := x + n
			if n*side > kept {
				from = x - n
			}
			whole.heights[y*whole.width+half+n] = r.at(from, y)
		}
	}
	return whole, half
}

// ridge returns how far a square stands out as a nose does, or 0. The outside of a body is convex nearly
// everywhere; a nose is a narrow ridge with a hollow on each side, the socket of an eye or the fold of a cheek.
func (r *relief) ridge(x, y int) (strength float32) {
	const leastRise, deepest, leastHollow, fullHollow = 4, 45, 3, 12
	if x < 6 || x >= r.width-6 {
		return 0
	}
	row := r.heights[y*r.width:][:r.width]
	// The hollows are this many squares from the ridge, from an infant's to a large adult's.
	for reach := 3; reach <= 5; reach++ {
		top, left, right := row[x], row[x-reach], row[x+reach]
		if top-left < leastRise || top-right < leastRise {
			continue
		}
		farLeft, farRight := r.at(x-2*reach, y), r.at(x+2*reach, y)
		if top-min(left, right, farLeft, farRight) > deepest || max(farLeft, farRight) > top+leastRise {
			continue
		}
		if top-(farLeft+farRight)/2 < leastRise || !r.slopesDown(x, y, reach) || !r.standsProud(x, y, reach) {
			continue
		}
		a, b := top-2*left+farLeft, top-2*right+farRight
		if weaker := min(a, b); weaker >= leastHollow && weaker > max(a, b)/3 && r.fallsAway(x, y, reach) {
			strength = max(strength, min(weaker, fullHollow))
		}
	}
	return strength
}

// slopesDown reports whether the surface runs from the ridge into both hollows and on without a step, as skin does.
func (r *relief) slopesDown(x, y, reach int) bool {
	const bump, cliff, step = 3, 22, 11
	for _, side := range []int{-1, 1} {
		for n := 1; n <= 2*reach; n++ {
			fall := r.at(x+side*(n-1), y) - r.at(x+side*n, y)
			if n <= reach && (fall < -bump || fall > cliff) || n > reach && (fall < -step || fall > step) {
				return false
			}
		}
	}
	return true
}

// standsProud reports whether the ridge is in front of all that is beside it. A flat cut through a face has hollows
// too, where it opens the sinuses and the orbits, but what is between them is level with what is beyond.
func (r *relief) standsProud(x, y, reach int) bool {
	const halfFace, least = 60 / reliefCell, 2
	left, right := float32(empty), float32(empty)
	for n := reach; n <= halfFace; n++ {
		left, right = max(left, r.at(x-n, y)), max(right, r.at(x+n, y))
	}
	return r.at(x, y)-(left+right)/2 >= least
}

// fallsAway reports whether the surface ends on both sides where a head would, and a trunk would not.
func (r *relief) fallsAway(x, y, reach int) bool {
	const halfHead, drop = 116 / reliefCell, 45
	cheeks := (r.at(x-2*reach, y) + r.at(x+2*reach, y)) / 2
	// One row alone may end because the scan does.
	for _, row := range []int{y, y + 6, y - 6} {
		for _, side := range []int{-1, 1} {
			n := 2 * reach
			for n <= halfHead && r.at(x+side*n, row) > cheeks-drop {
				n++
			}
			if n > halfHead {
				return false
			}
		}
	}
	return true
}

// A nose is a run of ridges, one above the other.
type nose struct {
	// x and y are its highest square.
	x, y, rows int
	strength   float32
}

// nose returns the strongest run.
func (r *relief) nose() (best nose) {
	const steepest = 9
	below, here := make([]nose, r.width), make([]nose, r.width)
	for y := range r.height {
		for x := 1; x < r.width-1; x++ {
			here[x] = nose{}
			strength := r.ridge(x, y)
			if strength == 0 {
				continue
			}
			run := slices.MaxFunc(below[x-1:x+2], func(a, b nose) int { return int(16 * (a.strength - b.strength)) })
			if rise := r.at(x, y) - r.at(run.x, run.y); rise > steepest || rise < -steepest {
				run = nose{}
			}
			if here[x] = (nose{x, y, run.rows + 1, run.strength + strength}); here[x].isPlain() && here[x].strength > best.strength {
				best = here[x]
			}
		}
		below, here = here, below
	}
	return best
}

const plainNose = 25

func (n nose) isPlain() bool { return n.rows >= 3 && n.strength >= plainNose }
