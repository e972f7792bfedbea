package faces

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringfence/ringfence/rings"
)

// Unsure holds a series whose face was to be removed, and could not be with confidence.
const Unsure rings.Code = "deface_unsure"

// A Cut is the part of space that holds the eyes, nose, mouth and ears of one head, and none of its brain.
type Cut struct {
	pose
	// face has how far forward, and ears how far to the left and to the right, anything may stay.
	face *chart
	ears [2]*chart
	// air is the level that is left.
	air       float32
	reference uint64
}

// IsPHI implements phi.Marker.
func (Cut) IsPHI() {}

// The cut reaches this far from the root of the nose.
const (
	browTop, chinBottom, faceHalfWidth    = 26, -140, 130
	earFront, earBack, earTop, earBottom  = 52, 168, 44, -88
	faceBack, earInnermost, earsOutermost = 52, 50, 130
)

// takes reports whether a point, in the head's axes, is cut away.
func (c *Cut) takes(p vec) bool {
	if p[2] > earTop || p[2] < chinBottom || p[1] > earBack {
		return false
	}
	if p[1] < faceBack && float32(-p[1]) > c.face.at(p[0], p[2]) {
		return true
	}
	side := c.ears[0]
	if p[0] < 0 {
		side = c.ears[1]
	}
	return p[1] > earFront && math.Abs(p[0]) > earInnermost && float32(math.Abs(p[0])) > side.at(p[1], p[2])
}

// A head is a stack whose pose is being found.
type head struct {
	pose
	field     *field
	air, skin float32
	isCT      bool
	// size is its width as a share of an adult's, up to 1.
	size float64
}

// Cut returns what takes the face off a fine volume, or nil if that is not sure to work.
func (v *Volume) Cut() *Cut {
	const mostTried = 3
	stacks := v.stacks()
	if v.overflowed || slices.ContainsFunc(stacks, hasBlindSpot) {
		return nil
	}
	for _, stack := range stacks {
		_, step := blocksOf(stack)
		if stack[0].stack.adrift || isBlurred(stack, step) {
			continue
		}
		seen := sightingsOf(stack)
		for _, nose := range seen[:min(len(seen), mostTried)] {
			if cut := cutAt(stack, nose, step); cut != nil && v.after(cut).Risk() == "" {
				return cut
			}
		}
	}
	return nil
}

// sightingsOf has the strongest first.
func sightingsOf(stack []Section) (seen []sighting) {
	lookAt(stack, func(s sighting) bool {
		if s.strength > 0 {
			seen = append(seen, s)
		}
		return true
	})
	slices.SortStableFunc(seen, func(a, b sighting) int { return cmp.Compare(b.strength, a.strength) })
	return seen
}

func headAt(stack []Section, nose sighting) *head {
	h := &head{pose: nose.pose(), field: fieldOf(stack), air: airInCT, skin: skinLevels(stack)[0]}
	if h.isCT = h.skin == skinInCT; !h.isCT {
		levels := someLevels(stack)
		h.air = levels[len(levels)/100]
	}
	return h
}

func cutAt(stack []Section, nose sighting, step float64) *Cut {
	h := headAt(stack, nose)
	if !h.centre() || !h.findNasion() || !h.standUpright() {
		return nil
	}
	levels, gap := h.box(), math.Inf(1)
	for _, search := range searches {
		levelled, brain := *h, h.findBrain(levels, search)
		// A search that ends far short of an earlier one has lost the cortex.
		const shortfall = 10
		if gap = min(gap, h.gapTo(brain)); h.gapTo(brain) > gap+shortfall || !levelled.level(brain) {
			continue
		}
		if cut, losesEars := levelled.cutAround(brain, step); losesEars && levelled.losesEyesTo(cut) {
			cut.reference = stack[0].stack.reference
			return cut
		}
	}
	return nil
}

// cutAround returns the usual cut, less the brain and a margin, and whether that still takes the ears.
func (h *head) cutAround(brain []vec, step float64) (cut *Cut, losesEars bool) {
	const thickestSide, ear, earSquares = 16, 10, 50
	// A voxel of a thick slice reaches beyond its middle.
	margin := 3 + step/4
	cut = &Cut{pose: h.pose, air: h.air}
	cut.face = chartOf(-faceHalfWidth, faceHalfWidth, chinBottom, browTop, func(_, z float64) float32 { return float32(-faceDepth(z)) })
	var widest [2]float64
	for _, point := range brain {
		p := h.of(point)
		if widest = [2]float64{max(widest[0], p[0]), max(widest[1], -p[0])}; p[1] < faceBack+margin {
			cut.face.cover(p[0], p[2], -p[1], margin)
		}
	}
	// This leaves no ridge between the eyes, and spares what the search missed beside what it found.
	cut.face.spreadAlong(1, 0, 1, 40)
	spared := 0
	for i, side := range sides {
		cut.ears[i] = h.scalp(side, float32(widest[i]+thickestSide))
		before := slices.Clone(cut.ears[i].heights)
		for _, point := range brain {
			if p := h.of(point); side*p[0] > earInnermost-margin {
				cut.ears[i].cover(p[1], p[2], side*p[0], margin)
			}
		}
		for n, height := range cut.ears[i].heights {
			if height > before[n]+ear {
				spared++
			}
		}
	}
	return cut, spared < earSquares
}

// sides are the left and the right.
var sides = [2]float64{1, -1}

// faceDepth returns how far back the cut goes at a height, unless the brain is in the way: under the brow, behind the
// eyeballs, and then a little further with each step down, for a mouth that is set back.
func faceDepth(z float64) float64 {
	outline := [][2]float64{{browTop, 4}, {18, 14}, {10, 27}, {0, 37}, {-30, 40}, {chinBottom, faceBack - 2}}
	i := 1
	for i < len(outline)-1 && z < outline[i][0] {
		i++
	}
	upper, lower := outline[i-1], outline[i]
	return upper[1] + (lower[1]-upper[1])*(z-upper[0])/(lower[0]-upper[0])
}

// scalp charts a little under where one side of the head would be without its ear, and never beyond widest.
func (h *head) scalp(side float64, widest float32) *chart {
	const halfEar, halfPit, shaved, beyond = 22, 14, 4, 24
	// A CT shows the shell of the head rest too. In an MR, the scalp is no thicker than that, and the skull is as dark as air.
	thick := 2.0
	if h.isCT {
		thick = 8
	}
	inward := vec{}.plus(h.left, -side)
	c := chartOf(earFront-beyond, earBack+beyond, earBottom-beyond, earTop+beyond, func(y, z float64) float32 {
		from := h.at(side*earsOutermost, y, z)
		gone, ok := h.field.meets(from, inward, earsOutermost-earInnermost+thick, thick, h.skin)
		switch x := earsOutermost - gone; {
		case !ok && isKnown(h.field.at(h.at(side*earInnermost, y, z))) && isKnown(h.field.at(h.at(side*(earInnermost+25), y, z))):
			return earInnermost
		case !ok, x < earInnermost+20 && !isKnown(h.field.at(from.plus(inward, gone-1.5))):
			return unknown // the scan ends here, and not the head
		default:
			return float32(x)
		}
	})
	c.spread(1, 4).spread(-1, 4+halfEar).spread(1, halfEar+halfPit).spread(-1, halfPit)
	return chartOf(earFront, earBack, earBottom, earTop, func(y, z float64) float32 {
		// The cut runs out at its rim, since a ledge there would pass for a nose.
		rim := float32(max(0, 16-min(y-earFront, earBack-y, z-earBottom, earTop-z)) / 2)
		if x := c.at(y, z); isKnown(x) {
			return min(x-shaved, widest) + rim
		}
		return widest + rim
	})
}

// losesEyesTo reports whether the cut goes well under the skin of the lids, which the brain's margin may have kept it from.
func (h *head) losesEyesTo(cut *Cut) bool {
	const deepEnough = 4
	for _, side := range sides {
		seen, kept := 0, 0
		for x := 20.0; x <= 44; x += 4 {
			for z := -12.0; z <= 8; z += 4 {
				if y, ok := h.front(side*x*h.size, z*h.size); ok {
					if seen++; !cut.takes(vec{side * x * h.size, y + deepEnough, z * h.size}) {
						kept++
					}
				}
			}
		}
		if seen == 0 || kept > seen/10 {
			return false
		}
	}
	return true
}

// after returns the volume as the cut leaves it.
func (v *Volume) after(cut *Cut) *Volume {
	left := &Volume{sections: map[place]Section{}, halved: v.halved}
	for at, s := range v.sections {
		if cut.fits(s.Plane) && s.cells != nil {
			air := int16(min(max(math.Round(float64((cut.air-s.intercept)/s.slope)), math.MinInt16), math.MaxInt16))
			s.cells = slices.Clone(s.cells)
			for run := range cut.runsIn(s.Plane, s.width, s.height) {
				for x := run.Min.X; x < run.Max.X; x++ {
					s.cells[run.Min.Y*s.width+x] = air
				}
			}
		}
		left.sections[at] = s
	}
	return left
}
