package burnin

import (
	"image"
	"slices"
)

const (
	// flicker is how much lossy compression can change a pixel that stays still.
	flicker = 12
	// With less than one pixel in leastMoving on the move, the frames are a frozen picture.
	leastMoving = 50
)

// extremes keeps each pixel's darkest and brightest grey over the frames.
type extremes struct{ darkest, brightest *image.Gray }

func (e *extremes) add(view *image.Gray) {
	if e.darkest == nil {
		e.darkest = &image.Gray{Pix: slices.Clone(view.Pix), Stride: view.Stride, Rect: view.Rect}
		e.brightest = &image.Gray{Pix: slices.Clone(view.Pix), Stride: view.Stride, Rect: view.Rect}
	}
	for i, grey := range view.Pix {
		e.darkest.Pix[i], e.brightest.Pix[i] = min(e.darkest.Pix[i], grey), max(e.brightest.Pix[i], grey)
	}
}

func (e *extremes) isStill(i int) bool { return e.brightest.Pix[i]-e.darkest.Pix[i] <= flicker }

// findStill returns boxes over strokes that stay while the picture moves. Anatomy
// does not, so these need far less to count as text. Light text is sought in the
// darkest greys and dark text in the brightest, where what moves has faded.
func (d *detector) findStill(e *extremes) []image.Rectangle {
	var moving int
	for i := range e.darkest.Pix {
		if !e.isStill(i) {
			moving++
		}
	}
	if moving*leastMoving < len(e.darkest.Pix) {
		return nil
	}
	var boxes []image.Rectangle
	for _, picture := range []*image.Gray{e.darkest, e.brightest} {
		moves := func(l *line, top int) bool {
			return l.dark != (picture == e.brightest) || l.contrast() < 3*leastContrast || !l.hasStems() ||
				7*l.area < area(l.Rectangle) || !e.inkIsStill(l, picture, top*picture.Stride)
		}
		for _, box := range coversOf(d.findInStrips(picture, search{evidence: possible, skips: moves})) {
			boxes = merge(boxes, box)
		}
	}
	return boxes
}

// inkIsStill reports whether three quarters of a line's ink stays. Its strip starts at offset.
func (e *extremes) inkIsStill(l *line, picture *image.Gray, offset int) bool {
	var ink, still int
	for y := l.top; y < min(l.bottom, l.Max.Y); y++ {
		for i := offset + y*picture.Stride + l.Min.X; i < offset+y*picture.Stride+l.Max.X; i++ {
			if l.asInk(picture.Pix[i]) >= l.ink()-l.contrast()/4 {
				if ink++; e.isStill(i) {
					still++
				}
			}
		}
	}
	return ink > 0 && 4*still >= 3*ink
}
