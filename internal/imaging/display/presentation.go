package display

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	// mostStateItems bounds each list of a presentation state, and mostStateBytes what they come to.
	mostStateItems = 4096
	mostStateBytes = 32 << 20
	beyondLimits   = "The rest of a very large presentation state"
)

// A step is an item of a presentation state that holds for some of its images.
type step struct {
	kind tag.Tag
	item *dicom.DataSet
	// frames has those of each image, by UID: none for all of them. If it is empty, the step holds for every image.
	frames map[string][]int
}

func (s step) holdsFor(uid string, frame int) bool {
	frames, named := s.frames[uid]
	return len(s.frames) == 0 || named && (frames == nil || slices.Contains(frames, frame))
}

func stepsOf(state *dicom.DataSet, common *wire.Look) (steps []step) {
	for _, kind := range []tag.Tag{tag.SoftcopyVOILUTSequence, tag.DisplayedAreaSelectionSequence, tag.GraphicAnnotationSequence} {
		items := state.Items(kind)
		omitIf(common, len(items) > mostStateItems, beyondLimits)
		for _, item := range items[:min(len(items), mostStateItems)] {
			one := step{kind, item, map[string][]int{}}
			for _, source := range sourcesOf(item.Items(tag.ReferencedImageSequence)) {
				one.frames[source.UID] = append(one.frames[source.UID], source.Frames...)
			}
			steps = append(steps, one)
		}
	}
	return steps
}

// partsOf splits an image into the frames that steps name, and then the rest. Of two that hold for a frame, the first counts.
func partsOf(image wire.Source, steps []step) (parts []wire.Source) {
	frames := slices.Clone(image.Frames)
	for i := 0; image.Frames == nil && i < len(steps); i++ {
		frames = append(frames, steps[i].frames[image.UID]...)
	}
	slices.Sort(frames)
	for _, frame := range slices.Compact(frames) {
		parts = append(parts, wire.Source{UID: image.UID, Frames: []int{frame}})
	}
	if image.Frames == nil {
		parts = append(parts, image)
	}
	return parts
}

// Presentation reads a presentation state. It returns what it leaves out too.
func Presentation(state *dicom.DataSet) (_ *wire.Presentation, notApplied []string) {
	var common wire.Arrangement
	known, steps := tables{}, stepsOf(state, &common.Look)
	readCommon(state, known, &common)
	var images []wire.Source
	for _, series := range state.Items(tag.ReferencedSeriesSequence) {
		for _, image := range sourcesOf(series.Items(tag.ReferencedImageSequence)) {
			if len(images) <= mostStateItems {
				images = append(images, partsOf(image, steps)...)
			}
		}
	}
	omitIf(&common.Look, len(images) > mostStateItems, beyondLimits)
	all, placeOf, room := []wire.Arrangement{}, map[string]int{}, mostStateBytes
	for _, image := range images[:min(len(images), mostStateItems)] {
		var own []step
		var key []byte
		for i, s := range steps {
			if s.holdsFor(image.UID, append(image.Frames, 0)[0]) {
				own, key = append(own, s), binary.AppendUvarint(key, uint64(i))
			}
		}
		if _, found := placeOf[string(key)]; !found {
			if omitIf(&common.Look, room < 0, beyondLimits); room < 0 {
				break
			}
			placeOf[string(key)], all = len(all), append(all, arrange(common, own, known, state))
			room -= sizeOf(all[len(all)-1])
		}
		at := placeOf[string(key)]
		all[at].Images = append(all[at].Images, image)
	}
	for _, one := range all {
		for _, name := range one.NotApplied {
			omitIf(&common.Look, true, name)
		}
	}
	return &wire.Presentation{Arrangements: all}, common.NotApplied
}

func sizeOf(a wire.Arrangement) (bytes int) {
	if a.Table != nil {
		bytes += len(a.Table.Levels)
	}
	for _, overlay := range a.Overlays {
		bytes += len(overlay.Bits)
	}
	for _, graphic := range a.Graphics {
		bytes += len(graphic.Text) + 16*len(graphic.Points)
	}
	return bytes
}

func readCommon(state *dicom.DataSet, known tables, a *wire.Arrangement) {
	a.Turns, a.Flipped = int(number(state, tag.ImageRotation))/90&3, state.Text(tag.ImageHorizontalFlip) == "Y"
	if slope := number(state, tag.RescaleSlope); slope != 0 {
		a.Rescale = []float64{slope, number(state, tag.RescaleIntercept)}
	}
	known.readPresentation(state, &a.Look)
	nameWhatIsLeft(state, &a.Look)
	omitIf(&a.Look, state.Has(tag.ModalityLUTSequence), "Its own table of values, in the place of the image's")
	omitIf(&a.Look, state.Has(tag.ICCProfile), "Colour profile")
	omitIf(&a.Look, state.Has(tag.BlendingSequence) || state.Has(tag.AdvancedBlendingSequence), "Blending")
	omitIf(&a.Look, state.Has(tag.VolumetricPresentationStateInputSequence), "A view of the volume")
	for _, plane := range readPlanes(state, &a.Look) {
		omitIf(&a.Look, plane.frames > 1, "An overlay that changes from frame to frame")
		if overlay, shown := plane.over(plane.first, nil); shown && plane.frames <= 1 {
			a.Overlays = append(a.Overlays, overlay)
		}
	}
}

func arrange(a wire.Arrangement, steps []step, known tables, state *dicom.DataSet) wire.Arrangement {
	for _, s := range steps {
		switch {
		case s.kind == tag.SoftcopyVOILUTSequence && a.Window == nil && a.Table == nil:
			known.readVOI(s.item, a.Rescale != nil && a.Rescale[1] < 0, &a.Look)
		case s.kind == tag.DisplayedAreaSelectionSequence && a.Area == nil:
			readArea(s.item, &a)
		case s.kind == tag.GraphicAnnotationSequence:
			annotate(s.item, &a)
		}
	}
	a.Shutter = readShutter(state, cmp.Or(a.Aspect, 1), &a.Look)
	return a
}

func readArea(item *dicom.DataSet, a *wire.Arrangement) {
	// The corners are named for where they end up after the turns.
	from, to := numbers(item, tag.DisplayedAreaTopLeftHandCorner, 2), numbers(item, tag.DisplayedAreaBottomRightHandCorner, 2)
	if from != nil && to != nil {
		a.Area = []float64{min(from[0], to[0]) - 1, min(from[1], to[1]) - 1, math.Abs(to[0]-from[0]) + 1, math.Abs(to[1]-from[1]) + 1}
	}
	a.Aspect = cmp.Or(ratio(numbers(item, tag.PresentationPixelSpacing, 2)), ratio(numbers(item, tag.PresentationPixelAspectRatio, 2)))
	mode := item.Text(tag.PresentationSizeMode)
	omitIf(&a.Look, mode == "TRUE SIZE" || mode == "MAGNIFY", "A fixed size on the screen")
}

// pointsOf returns an attribute's points in pixels of the image, or nil if they cannot be placed.
func pointsOf(item *dicom.DataSet, t, units tag.Tag, a *wire.Arrangement) (points []wire.Point) {
	onDisplay := item.Text(units) == "DISPLAY"
	if !onDisplay && item.Text(units) != "PIXEL" || onDisplay && a.Area == nil {
		return nil
	}
	for pair := range slices.Chunk(numbers(item, t, len(item.Floats(t))&^1), 2) {
		x, y := pair[0], pair[1]
		if onDisplay {
			if a.Flipped {
				x = 1 - x
			}
			for range a.Turns {
				x, y = y, 1-x
			}
			x, y = a.Area[0]+x*a.Area[2], a.Area[1]+y*a.Area[3]
		}
		points = append(points, wire.Point{x, y})
	}
	return points
}

func annotate(item *dicom.DataSet, a *wire.Arrangement) {
	add := func(graphic wire.Graphic) {
		omitIf(&a.Look, graphic.Points == nil, "An annotation that cannot be placed")
		if omitIf(&a.Look, len(a.Graphics) == mostStateItems, beyondLimits); graphic.Points != nil && len(a.Graphics) < mostStateItems {
			a.Graphics = append(a.Graphics, graphic)
		}
	}
	for _, object := range item.Items(tag.GraphicObjectSequence) {
		points := pointsOf(object, tag.GraphicData, tag.GraphicAnnotationUnits, a)
		add(wire.Graphic{Points: outline(object.Text(tag.GraphicType), points), Filled: object.Text(tag.GraphicFilled) == "Y"})
	}
	for _, object := range item.Items(tag.TextObjectSequence) {
		points := pointsOf(object, tag.BoundingBoxTopLeftHandCorner, tag.BoundingBoxAnnotationUnits, a)
		if points == nil || object.Text(tag.AnchorPointVisibility) == "Y" {
			points = append(pointsOf(object, tag.AnchorPoint, tag.AnchorPointAnnotationUnits, a), points...)
		}
		add(wire.Graphic{Points: points, Text: object.Text(tag.UnformattedTextValue)})
	}
}

// outline returns a line for a shape, or nil if its points do not suit it.
func outline(shape string, p []wire.Point) []wire.Point {
	switch {
	case shape == "CIRCLE" && len(p) == 2:
		dx, dy := p[1][0]-p[0][0], p[1][1]-p[0][1]
		return ellipse(p[0], wire.Point{dx, dy}, wire.Point{-dy, dx})
	case shape == "ELLIPSE" && len(p) == 4:
		half := func(from, to wire.Point) wire.Point { return wire.Point{(to[0] - from[0]) / 2, (to[1] - from[1]) / 2} }
		major := half(p[0], p[1])
		return ellipse(wire.Point{p[0][0] + major[0], p[0][1] + major[1]}, major, half(p[2], p[3]))
	case shape == "POINT" || shape == "POLYLINE" || shape == "INTERPOLATED":
		return p
	}
	return nil
}
