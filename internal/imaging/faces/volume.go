package faces

import (
	"context"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/rings"
)

// Unchecked holds a series that is large enough to show a face, and could not be searched for one.
const Unchecked rings.Code = "face_unchecked"

// InVoxels returns why a capture that is a volume by itself may show a face, or "".
func InVoxels(ctx context.Context, capture *parsed.Capture) (rings.Code, error) {
	if frames, _ := capture.Data().Int(tag.NumberOfFrames); frames < 2 {
		return "", nil
	}
	var v Volume
	sections, err := Sample(ctx, capture, needed(PlanesOf(capture.Data())))
	v.Add(sections...)
	return v.Risk(), err
}

// Risk returns why the series may show a face, or "".
func (v *Volume) Risk() (risk rings.Code) {
	if v.overflowed {
		risk = Unchecked
	}
	for _, stack := range v.stacks() {
		shows, sure := showsFace(stack)
		if shows {
			return HeadVolume
		}
		if !sure || hasBlindSpot(stack) {
			risk = Unchecked
		}
	}
	return risk
}

// hasBlindSpot reports whether more was unreadable than the neighbouring slices make up for.
func hasBlindSpot(stack []Section) bool {
	known := stack[0].depth
	for i, s := range stack {
		if i > 0 && (s.cells == nil || stack[i-1].cells == nil) && s.depth-known > widestGap {
			return true
		}
		if s.cells != nil {
			known = s.depth
		}
	}
	return false
}

// coarsestStep between slices still shows a nose, and no patient is as long as longestBody.
const coarsestStep, longestBody = 6.5, 3000

// A sighting is a nose, where its bridge was seen and from where. That of an outline or of half a face has no strength.
type sighting struct {
	view
	at             vec
	skin, strength float32
}

func (s sighting) pose() pose { return pose{s.at, s.right, vec{}.plus(s.toward, -1), s.up} }

// least returns the strength that a nose must have. It is more at the side and the back, where a face is rare and a rough scalp is not.
func (v view) least(stack stackKey) float32 {
	if isFront := v.toward[1] < -0.6; isFront || stack.adrift {
		return plainNose
	}
	return 1.3 * plainNose
}

// lookAt passes each sighting to seen, for as long as that returns true. It reports false if the stack is beyond searching.
func lookAt(stack []Section, seen func(sighting) bool) (sure bool) {
	blocks, step := blocksOf(stack)
	var points []vec
	var drawn relief
	var views []view
	for _, skin := range skinLevels(stack) {
		outer, ok := surfaceOf(blocks, skin, points[:0])
		if !ok {
			return false
		}
		if points = outer.points; len(points) == 0 {
			continue
		}
		c := cloudOf(points)
		if c.high.plus(c.low, -1).length() > longestBody {
			return false
		}
		if isBlurred(stack, step) && c.hasHeadOutline() && !seen(sighting{skin: skin}) {
			return true
		}
		if views == nil {
			views = viewsOf(stack, &c, outer.smallest)
		}
		for _, from := range views {
			drawn.draw(&c, from)
			if n := drawn.nose(); n.strength >= from.least(stack[0].stack) && !seen(sighting{from, drawn.point(n.x, n.y), skin, n.strength}) {
				return true
			}
			if from == views[0] && showsHalfFace(stack, &drawn) && !seen(sighting{skin: skin}) {
				return true
			}
		}
	}
	return true
}

// showsHalfFace looks for a nose so near the side of the scan that the cheek beyond it is missing. A mirror would supply that.
func showsHalfFace(stack []Section, front *relief) bool {
	const nearest, farthest, beyond = 3, 10, 12
	for _, side := range []int{-1, 1} {
		edge := max(0, side*(front.width-2))
		for n := nearest; n <= farthest && 2*n < front.width; n++ {
			x := edge - side*n
			if !front.hasCrest(x) {
				continue
			}
			whole, at := front.mirrored(x, side, n-1)
			found := whole.nose()
			if found.strength < 2*plainNose || found.x < at-1 || found.x > at+1 {
				continue
			}
			// The body may end there, and not the scan.
			if past := front.point(x, found.y).plus(front.right, float64(side*n*reliefCell+side*beyond)); !isKnown(fieldOf(stack).at(past)) {
				return true
			}
		}
	}
	return false
}

func isBlurred(stack []Section, step float64) bool {
	return step > coarsestStep || slices.ContainsFunc(stack, func(s Section) bool { return s.isPET })
}

func showsFace(stack []Section) (shows, sure bool) {
	sure = lookAt(stack, func(sighting) bool { shows = true; return false })
	return shows, sure
}

// ring returns the views at one height, from these sides.
func ring(pitch float64, yaws ...float64) (views []view) {
	for _, yaw := range yaws {
		views = append(views, turned(yaw, pitch))
	}
	return views
}

var (
	// trunkViews are enough where every slice is too large for a head.
	trunkViews = slices.Concat(ring(0, 0, 22, -22), ring(22, 0))
	// headViews look from behind too, since a patient who lies prone is not always entered as such.
	headViews = slices.Concat(trunkViews, ring(22, 22, -22, 44, -44), ring(-22, 0, 22, -22, 44, -44),
		ring(0, 44, -44, 66, -66, 88, -88, 180, 158, -158, 136, -136), ring(22, 180), ring(-22, 180))
	// adriftViews have the head's long axis lie any way.
	adriftViews = func() []view {
		views := slices.Concat(headViews, ring(90, 0), ring(-90, 0))
		for _, v := range slices.Concat(ring(0, 90, -90), ring(90, 0), ring(-90, 0)) {
			views = append(views, view{v.up, v.right, v.toward})
		}
		return views
	}()
)

// viewsOf goes by the smallest area, in square millimetres, that the body has in any slice.
func viewsOf(stack []Section, outer *cloud, smallest float64) []view {
	const trunk, axial = 45000, 0.9
	switch first := stack[0]; {
	case first.stack.adrift:
		return adriftViews
	case smallest > trunk && math.Abs(first.across.cross(first.down).unit()[2]) > axial:
		return trunkViews
	case isBrainAlone(stack, outer):
		return trunkViews[:1] // from below, it is the mould of a face
	}
	return headViews
}

// hasHeadOutline reports whether the body, cut across, is for some way an oval of a head's size that is longer than it is wide.
// It stands in for the nose where the scan is too blurred to show one.
func (c *cloud) hasHeadOutline() bool {
	const band, bands = 8.0, 4
	across := make([][]vec, int((c.high[2]-c.low[2])/band)+1)
	for _, p := range c.points {
		i := int((p[2] - c.low[2]) / band)
		across[i] = append(across[i], p)
	}
	run := 0
	for _, points := range across {
		width, length := spread(points, 0), spread(points, 1)
		if run++; width < 90 || width > 185 || length < 1.1*width || length > min(1.6*width, 245) {
			run = 0
		}
		if run == bands {
			return true
		}
	}
	return false
}

// spread leaves out a few strays at each end.
func spread(points []vec, axis int) float64 {
	if len(points) == 0 {
		return 0
	}
	values := make([]float64, len(points))
	for i, p := range points {
		values[i] = p[axis]
	}
	slices.Sort(values)
	strays := len(values) / 50
	return values[len(values)-1-strays] - values[strays]
}

// isBrainAlone reports whether the body is of a brain's size, has been cut out of its background, and has no skull under its surface.
func isBrainAlone(stack []Section, outer *cloud) bool {
	const longest, rays = 230, 200
	if size := outer.high.plus(outer.low, -1); stack[0].isCT || max(size[0], size[1], size[2]) > longest {
		return false
	}
	levels := someLevels(stack)
	air := levels[len(levels)/100]
	if levels[len(levels)/4] != air {
		return false
	}
	f, middle, skulls := fieldOf(stack), vec{}.plus(outer.low, 0.5).plus(outer.high, 0.5), 0
	for n := range rays {
		from := outer.points[n*len(outer.points)/rays]
		inward := middle.plus(from, -1).unit()
		var scalp, bone float32
		for depth := 0.0; depth <= 24; depth += 1.5 {
			level := f.at(from.plus(inward, depth)) - air
			switch {
			case bone == 0 && level > scalp:
				scalp = level
			case level < 0.65*scalp && (bone == 0 || level < bone):
				bone = max(level, scalp/10)
			case bone > 0 && level > 1.4*bone:
				skulls, depth = skulls+1, math.Inf(1)
			}
		}
	}
	return skulls < rays/4
}
