package faces

import (
	"context"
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
	sections, err := Sample(ctx, capture, Needed(PlanesOf(capture.Data())))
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

func showsFace(stack []Section) (shows, sure bool) {
	// A nose is lost between slices further apart than coarse. No body is as long as longest.
	const coarse, longest = 6.5, 3000
	blocks, step := blocksOf(stack)
	var points []vec
	var drawn relief
	for _, skin := range skinLevels(stack) {
		points = points[:0]
		for i := range blocks {
			points = blocks[i].surface(points, skin)
		}
		if len(points) == 0 {
			continue
		}
		c := cloudOf(points)
		if c.high.plus(c.low, -1).length() > longest {
			return false, false
		}
		if (step > coarse || slices.ContainsFunc(stack, func(s Section) bool { return s.isPET })) && c.hasHeadOutline() {
			return true, true
		}
		for _, from := range viewsOf(stack[0].stack) {
			if drawn.draw(&c, from); drawn.nose().isPlain() {
				return true, true
			}
		}
	}
	return false, true
}

// viewsOf looks from behind too, since a patient who lies prone is not always entered as such.
func viewsOf(stack stackKey) []view {
	views := []view{turned(0, 0), turned(20, 0), turned(-20, 0), turned(0, 25), turned(45, 0), turned(-45, 0), turned(70, 0), turned(-70, 0), turned(180, 0)}
	if !stack.adrift {
		return views
	}
	views = append(views, turned(90, 0), turned(-90, 0), turned(0, 90), turned(0, -90))
	for _, v := range views[len(views)-4:] {
		views = append(views, view{v.up, v.right, v.toward})
	}
	return views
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
