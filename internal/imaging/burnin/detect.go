package burnin

import (
	"cmp"
	"image"
	"slices"
)

const (
	// A large picture is searched in strips of about stripPixels, which bounds memory.
	stripPixels = 2 << 20
	// stripOverlap is the tallest text that is sure to lie whole in a strip.
	stripOverlap = 128
	// A picture with both sides over halveAbove is also searched at half size, for large or blurred text.
	halveAbove = 700
)

// A detector finds lines of text in 8-bit pictures, by the shape of their strokes.
type detector struct {
	cuts cuts
	// turned is room for a picture on its side.
	turned []uint8
	// overwhelmed says that a picture had too many strokes to look at them all.
	overwhelmed bool
}

// A test decides whether a line is text.
type test func(*line, *image.Gray) bool

func upright(l *line, picture *image.Gray) bool {
	// A short word has little evidence, but on a plain background it needs little.
	evidence := l.evidence(picture)
	return evidence > 0 || evidence > -4 && 7*l.area >= area(l.Rectangle) && l.isolation(picture) >= 40
}

// sideways is stricter, because speckle and tissue layers look like upright strokes when turned.
func sideways(l *line, picture *image.Gray) bool {
	return l.aligned >= 3 && l.evidence(picture) > 4 && l.isolation(picture) >= 4
}

// findAll returns boxes over the text that runs across the picture, or up or down it.
// Lines within a known box are passed over, or each frame of a cine would widen it a little.
func (d *detector) findAll(picture *image.Gray, known []image.Rectangle) []image.Rectangle {
	boxes := d.findInStrips(picture, func(l *line, strip *image.Gray) bool {
		top := (len(picture.Pix) - len(strip.Pix)) / picture.Stride
		return !slices.ContainsFunc(known, l.Add(image.Pt(0, top)).In) && upright(l, strip)
	})
	size := picture.Rect.Size()
	d.turned = slices.Grow(d.turned[:0], size.X*size.Y)[:size.X*size.Y]
	for y := range size.Y {
		for x, grey := range picture.Pix[y*picture.Stride:][:size.X] {
			d.turned[x*size.Y+y] = grey
		}
	}
	for _, box := range d.findInStrips(&image.Gray{Pix: d.turned, Stride: size.Y, Rect: transpose(picture.Rect)}, sideways) {
		boxes = merge(boxes, transpose(box))
	}
	if min(size.X, size.Y) > halveAbove {
		for _, box := range d.findAll(halve(picture), nil) {
			// What is small there was seen better at full size.
			if min(box.Dx(), box.Dy()) >= 32 {
				boxes = merge(boxes, image.Rectangle{box.Min.Mul(2), box.Max.Mul(2)})
			}
		}
	}
	return boxes
}

func (d *detector) findInStrips(picture *image.Gray, isText test) (boxes []image.Rectangle) {
	size := picture.Rect.Size()
	for top, rows := 0, max(2*stripOverlap, stripPixels/size.X); ; top += rows - stripOverlap {
		strip := &image.Gray{Pix: picture.Pix[top*picture.Stride:], Stride: picture.Stride, Rect: image.Rect(0, 0, size.X, min(rows, size.Y-top))}
		for _, box := range d.find(strip, isText) {
			boxes = merge(boxes, box.Add(image.Pt(0, top)))
		}
		if top+rows >= size.Y {
			return boxes
		}
	}
}

func (d *detector) find(picture *image.Gray, isText test) (boxes []image.Rectangle) {
	if d.overwhelmed = d.overwhelmed || !d.cuts.slice(picture); d.overwhelmed {
		return nil
	}
	var text []line
	for i := range d.cuts {
		for _, l := range d.cuts[i].lines() {
			if isText(&l, picture) {
				text = append(text, l)
			}
		}
	}
	// The same words show in several cuts. The one with the most ink in sharp strokes knows best where they end.
	slices.SortStableFunc(text, func(a, b line) int { return cmp.Compare(b.runs*b.ink()*b.contrast(), a.runs*a.ink()*a.contrast()) })
	var taken []line
	for _, l := range text {
		if !slices.ContainsFunc(taken, func(better line) bool { return better.accountsFor(&l) }) {
			taken, boxes = append(taken, l), merge(boxes, l.cover(picture))
		}
	}
	return boxes
}

// accountsFor reports whether other is a worse view of the same strokes.
func (l *line) accountsFor(other *line) bool {
	shared := area(l.Intersect(other.Rectangle))
	return shared == area(other.Rectangle) || 3*shared >= 2*area(l.Rectangle) && other.stems <= l.stems+1
}

func halve(picture *image.Gray) *image.Gray {
	half := image.NewGray(image.Rectangle{Max: picture.Rect.Size().Div(2)})
	for y := range half.Rect.Dy() {
		upper, lower := picture.Pix[2*y*picture.Stride:], picture.Pix[(2*y+1)*picture.Stride:]
		for x := range half.Rect.Dx() {
			half.Pix[y*half.Stride+x] = uint8((int(upper[2*x]) + int(upper[2*x+1]) + int(lower[2*x]) + int(lower[2*x+1]) + 2) / 4)
		}
	}
	return half
}
