package faces

import (
	"image"
	"iter"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
)

// Apply takes the face off a capture of the cut's series, for all that read its pixels from then on.
// It reports false, and does nothing, for an image that is not made of thin slices in the cut's space.
func (c *Cut) Apply(capture *parsed.Capture) bool {
	data := capture.Data()
	if data.PixelElement() == nil {
		return !capture.HasPixels()
	}
	planes, described := PlanesOf(data), data.DescribePixels()
	if len(planes) != described.Frames || described.Samples != 1 || strings.EqualFold(described.Photometric, pixels.Palette) ||
		slices.ContainsFunc(planes, func(p Plane) bool { return !c.fits(p) || isProjection(data, p.frame) }) {
		return false
	}
	var runs []image.Rectangle
	runsOf := -1
	edit := func(index int, frame *pixels.Frame) error {
		if index >= len(planes) || frame.Rows != described.Rows || frame.Columns != described.Columns || frame.Samples != 1 {
			return pixels.ErrDamaged
		}
		if runsOf != index {
			runs, runsOf = slices.AppendSeq(runs[:0], c.runsIn(planes[index], frame.Columns, frame.Rows)), index
		}
		slope, intercept := levelsOf(data, index, frame.Format)
		frame.Fill(runs, (float64(c.air)-intercept)/slope)
		return nil
	}
	if !slices.ContainsFunc(planes, c.touches) {
		edit = nil
	}
	capture.Deface(edit)
	return true
}

// isProjection reports whether a frame shows more than what lies in its plane.
func isProjection(data *dicom.DataSet, frame int) bool {
	const thickest = 8
	thickness, _ := slicestack.ForFrame(data, frame, tag.PixelMeasuresSequence).Float(tag.SliceThickness)
	kind := strings.ToUpper(data.Text(tag.ImageType))
	return thickness > thickest || slices.ContainsFunc([]string{"LOCALIZER", "PROJECTION", "MIP"}, func(word string) bool { return strings.Contains(kind, word) })
}

func (c *Cut) touches(p Plane) bool {
	for range c.runsIn(p, p.stack.columns, p.stack.rows) {
		return true
	}
	return false
}

func (c *Cut) fits(p Plane) bool { return !p.stack.adrift && p.stack.reference == c.reference }

// runsIn yields each stretch of a row of a plane that is cut away.
func (c *Cut) runsIn(p Plane, columns, rows int) iter.Seq[image.Rectangle] {
	origin, across, down := c.of(p.origin), c.along(p.across), c.along(p.down)
	return func(yield func(image.Rectangle) bool) {
		for y := range rows {
			start := origin.plus(down, float64(y))
			if end := start.plus(across, float64(columns)); min(start[2], end[2]) > earTop || max(start[2], end[2]) < chinBottom || min(start[1], end[1]) > earBack {
				continue
			}
			for x := 0; x < columns; x++ {
				from := x
				for x < columns && c.takes(start.plus(across, float64(x))) {
					x++
				}
				if x > from && !yield(image.Rect(from, y, x, y+1)) {
					return
				}
			}
		}
	}
}
