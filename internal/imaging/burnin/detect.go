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
	turned   []uint8
	barcodes barcodeFinder
	// overwhelmed says that a picture had too many strokes to look at them all.
	overwhelmed bool
	// linesOnly leaves out short names, which two specks in a flat map can pass for.
	linesOnly bool
}

// A test decides whether a line is text.
type test func(*line, *image.Gray) bool

func upright(l *line, picture *image.Gray) bool {
	// A short word has little evidence, but on a plain background it needs little.
	evidence := l.evidence(picture)
	return evidence > 0 || evidence > -4 && (l.height() > leastHeight+1 || l.contrast() >= faint) && 7*l.area >= area(l.Rectangle) && l.isolation(picture) >= 40
}

// sideways is stricter, because speckle and tissue layers look like upright strokes when turned.
func sideways(l *line, picture *image.Gray) bool {
	return l.aligned >= 3 && l.evidence(picture) > 4 && l.isolation(picture) >= 4
}

// possible passes what falls short of text, but could be letters if Tesseract reads it.
func possible(l *line, picture *image.Gray) bool {
	return l.hasStems() && l.weigh(max(1, l.isolation(picture))) > -4
}

// findPossible returns boxes over possible text, at every size down to a thumbnail's, so that blurred letters count.
func (d *detector) findPossible(picture *image.Gray) []image.Rectangle {
	const smallest = 256
	boxes := d.findInStrips(picture, possible, false)
	if min(picture.Rect.Dx(), picture.Rect.Dy()) > smallest {
		for _, box := range d.findPossible(halve(picture)) {
			if box.Dy() >= 16 {
				boxes = append(boxes, image.Rectangle{box.Min.Mul(2), box.Max.Mul(2)})
			}
		}
	}
	if d.overwhelmed {
		return []image.Rectangle{picture.Rect}
	}
	return boxes
}

// findAll returns boxes over the text that runs across the picture, or up or down it.
// Lines within a known box are passed over, or each frame of a cine would widen it a little.
func (d *detector) findAll(picture *image.Gray, known []image.Rectangle) []image.Rectangle {
	boxes := d.findInStrips(picture, func(l *line, strip *image.Gray) bool {
		top := (len(picture.Pix) - len(strip.Pix)) / picture.Stride
		return !slices.ContainsFunc(known, l.Add(image.Pt(0, top)).In) && upright(l, strip)
	}, !d.linesOnly)
	size := picture.Rect.Size()
	turned := turn(picture, d.turned)
	d.turned = turned.Pix
	for _, box := range d.findInStrips(turned, sideways, false) {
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

func (d *detector) findInStrips(picture *image.Gray, isText test, withShortNames bool) (boxes []image.Rectangle) {
	size := picture.Rect.Size()
	for top, rows := 0, max(2*stripOverlap, stripPixels/size.X); ; top += rows - stripOverlap {
		strip := &image.Gray{Pix: picture.Pix[top*picture.Stride:], Stride: picture.Stride, Rect: image.Rect(0, 0, size.X, min(rows, size.Y-top))}
		for _, box := range d.find(strip, isText, withShortNames) {
			boxes = merge(boxes, box.Add(image.Pt(0, top)))
		}
		if top+rows >= size.Y {
			return boxes
		}
	}
}

func (d *detector) find(picture *image.Gray, isText test, withShortNames bool) (boxes []image.Rectangle) {
	if d.overwhelmed = d.overwhelmed || !d.cuts.slice(picture); d.overwhelmed {
		return nil
	}
	var text []line
	var names []image.Rectangle
	for i := range d.cuts {
		marks := d.cuts[i].marks()
		// A short name is strong, so it shows in several cuts in a row.
		if withShortNames && i%2 == 1 {
			names = append(names, d.cuts[i].shortNames(picture, marks)...)
		}
		for _, l := range d.cuts[i].lines(marks) {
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
	for _, name := range names {
		if !slices.ContainsFunc(boxes, name.Inset(name.Dy()/5).In) {
			boxes = merge(boxes, name)
		}
	}
	return boxes
}

// accountsFor reports whether other is a worse view of the same strokes.
func (l *line) accountsFor(other *line) bool {
	shared := area(l.Intersect(other.Rectangle))
	return shared == area(other.Rectangle) || 3*shared >= 2*area(l.Rectangle) && other.stems <= l.stems+1
}

// turn swaps a picture's rows and columns, in the memory of room if they fit.
func turn(picture *image.Gray, room []uint8) *image.Gray {
	size := picture.Rect.Size()
	room = resized(room, size.X*size.Y)
	for y := range size.Y {
		for x, grey := range picture.Pix[y*picture.Stride:][:size.X] {
			room[x*size.Y+y] = grey
		}
	}
	return &image.Gray{Pix: room, Stride: size.Y, Rect: transpose(picture.Rect)}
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
