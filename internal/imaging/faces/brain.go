package faces

import (
	"math"
	"slices"
)

// The brain is looked for in a box about the root of the nose, in voxels of fineCell.
const (
	boxWidth, boxLength, boxHeight = 101, 90, 76
	boxVoxels                      = boxWidth * boxLength * boxHeight
)

var boxSteps = [3]int{1, boxWidth, boxWidth * boxLength}

// inBox returns where a voxel is in the head.
func inBox(i int) vec {
	return vec{fineCell * float64(i%boxWidth-boxWidth/2), fineCell * float64(i/boxWidth%boxLength-5), fineCell * float64(i/boxSteps[2]-42)}
}

// isDeepInBrain holds for any head that is pitched by under 30 degrees from its pose.
func isDeepInBrain(p vec) bool { return p.plus(vec{0, 65, 35}, -1).length() < 28 }

// isInFace holds for no brain, however its forehead slopes.
func isInFace(p vec) bool { return p[1] < 40 && p[2] < 8-0.5*p[1] || p.length() < 9 }

func (h *head) box() []float32 {
	levels := make([]float32, boxVoxels)
	for i := range levels {
		p := inBox(i)
		levels[i] = h.field.at(h.at(p[0], p[1], p[2]))
	}
	return levels
}

// A search passes through nothing thinner than twice thick, nor, if it is narrow, through any but the brain's commonest levels.
type search struct {
	thick  float64
	narrow bool
}

// searches find less and less. The later ones are for a thin skull, in a scan where all is of one grey.
var searches = []search{{5, false}, {7, false}, {6.5, true}}

// findBrain returns points on the outside of the brain, or of a little more, in the scan's axes.
//
// It needs no one contrast. The brain is what has the levels of the middle of the skull, and is joined to it by
// something thicker than a nerve or a leak through thin bone.
func (h *head) findBrain(levels []float32, by search) (outside []vec) {
	var middle []int
	for i, level := range levels {
		if isDeepInBrain(inBox(i)) && isKnown(level) {
			middle = append(middle, i)
		}
	}
	const fewest = 2000
	if len(middle) < fewest {
		return nil
	}
	outOf := func(low, high float32) []bool {
		other := make([]bool, boxVoxels)
		for i, level := range levels {
			other[i] = level < low || level > high
		}
		return withoutSpecks(other)
	}
	low, usual, high := h.brainLevels(levels, middle)
	other := outOf(low, high)
	walls := other
	if by.narrow {
		walls = outOf((low+usual)/2, (high+usual)/2)
	}
	thin := within(walls, by.thick)
	core := flood(middle, boxVoxels, func(i int) bool { return !thin[i] && isKnown(levels[i]) && !isInFace(inBox(i)) })
	brain := within(core, by.thick)
	// The folds were too thin for the core.
	brain = flood(indicesOf(brain), int(by.thick)-2, func(i int) bool { return (brain[i] || !other[i] && isKnown(levels[i])) && !isInFace(inBox(i)) })
	for _, i := range indicesOf(brain) {
		if p := inBox(i); neighbours(brain, i) < 6 && isKnown(levels[i]) {
			outside = append(outside, h.at(p[0], p[1], p[2]))
		}
	}
	return outside
}

func (h *head) brainLevels(levels []float32, middle []int) (low, usual, high float32) {
	var seen, steps []float32
	for _, i := range middle {
		if seen = append(seen, levels[i]); isKnown(levels[i+1]) {
			steps = append(steps, max(levels[i]-levels[i+1], levels[i+1]-levels[i]))
		}
	}
	slices.Sort(seen)
	slices.Sort(steps)
	usual, noise := seen[len(seen)/2], float32(0)
	if len(steps) > 0 {
		noise = steps[len(steps)/2]
	}
	if h.isCT {
		// From fluid to fresh blood. What is not near water is no brain, and leaves nothing between the two.
		return max(usual-40, -30) - 2*noise, usual, min(usual+50, 130) + 2*noise
	}
	above := usual - h.air
	return max(h.air+0.55*above, h.skin), usual, max(h.air+1.35*above, min(seen[len(seen)*9/10]+0.1*above, h.air+1.7*above))
}

func indicesOf(set []bool) (indices []int) {
	for i, in := range set {
		if in {
			indices = append(indices, i)
		}
	}
	return indices
}

// neighbours counts those of a voxel's six that are in the set.
func neighbours(set []bool, i int) (count int) {
	for _, step := range boxSteps {
		for _, next := range [2]int{i - step, i + step} {
			if next >= 0 && next < len(set) && set[next] {
				count++
			}
		}
	}
	return count
}

// withoutSpecks leaves out noise and small vessels, and keeps sheets.
func withoutSpecks(set []bool) []bool {
	kept := make([]bool, len(set))
	for i, in := range set {
		kept[i] = in && neighbours(set, i) >= 2
	}
	return kept
}

// flood returns what can be reached from the seeds in so many steps.
func flood(seeds []int, steps int, isOpen func(int) bool) []bool {
	reached := make([]bool, boxVoxels)
	var next []int
	enter := func(i int) {
		if i >= 0 && i < boxVoxels && !reached[i] && isOpen(i) {
			reached[i], next = true, append(next, i)
		}
	}
	for _, i := range seeds {
		enter(i)
	}
	for ; steps > 0 && len(next) > 0; steps-- {
		last := next
		next = nil
		for _, i := range last {
			for _, step := range boxSteps {
				enter(i - step)
				enter(i + step)
			}
		}
	}
	return reached
}

// within returns the voxels that are at most radius from the set. The box's rows wrap around, where there is no brain.
func within(set []bool, radius float64) []bool {
	const far = 100
	reach, limit := int(radius/fineCell), uint8(radius*radius/fineCell/fineCell)
	squares, next := make([]uint8, len(set)), make([]uint8, len(set))
	for i, in := range set {
		if !in {
			squares[i] = far
		}
	}
	for _, step := range boxSteps {
		copy(next, squares)
		for n := 1; n <= reach; n++ {
			for i, cost := n*step, uint8(n*n); i < len(set); i++ {
				next[i], next[i-n*step] = min(next[i], squares[i-n*step]+cost), min(next[i-n*step], squares[i]+cost)
			}
		}
		squares, next = next, squares
	}
	near := make([]bool, len(set))
	for i, square := range squares {
		near[i] = square <= limit
	}
	return near
}

// gapTo returns how far the brain is from the root of the nose.
func (h *head) gapTo(brain []vec) float64 {
	gap := math.Inf(1)
	for _, point := range brain {
		gap = min(gap, h.of(point).length())
	}
	return gap
}

// level pitches the pose towards where the floor of the frontal lobes lies as it usually does.
// It reports false if what was found is not where an adult's or an older child's brain is.
func (h *head) level(brain []vec) bool {
	const usualFloor, mostPitch, nearest, farthest, narrowest, usualWidth = 15.0, 20, 11, 38, 50, 136
	var angles []float64
	gap, left, right := h.gapTo(brain), 0.0, 0.0
	for _, point := range brain {
		p := h.of(point)
		left, right = max(left, p[0]), max(right, -p[0])
		if away := math.Hypot(p[1], p[2]); away > 25 && away < 45 && math.Abs(p[0]) < 16 {
			angles = append(angles, math.Atan2(p[2], p[1])*180/math.Pi)
		}
	}
	if len(angles) == 0 {
		return false
	}
	slices.Sort(angles)
	pitch := angles[len(angles)/10] - usualFloor
	// Foreheads differ in slope, and so do floors.
	h.back, h.up = rotated(h.back, h.up, pitch/2)
	h.size = min((left+right)/usualWidth, 1)
	return math.Abs(pitch) < mostPitch && gap > nearest && gap < farthest && min(left, right) > narrowest
}
