package burnin

import (
	"cmp"
	"image"
	"math"
	"slices"
)

const (
	// A large picture is searched in strips of about stripPixels, which bounds memory.
	stripPixels = 2 << 20
	// stripOverlap is the tallest text that is sure to lie whole in a strip.
	stripOverlap = 128
	// leastHalved is the least height that counts in a picture of half the size. What is less was seen better at full size.
	leastHalved = 18
	// plain is the isolation of a line that has next to nothing around it.
	plain = 40
	// A line that is taller than tallestLikely hides too much to be masked unless it is sure.
	tallestLikely = 32
)

// How much evidence a line needs.
const (
	// possible falls short of text, but counts if it stays still in a cine.
	possible = -5
	// readable counts if Tesseract reads it, if it goes on from a sure line, or on a plain ground, where a mask hides nothing.
	readable = -3
	// likely counts in a picture that is known to have text.
	likely = 0.7
	// sure counts anywhere, and makes that known.
	sure = 1
	// Text is seldom turned, faint, short or very large, and grain and tissue that pass for it often are, so each needs this much more.
	unusual = 2.5
)

// A detector finds lines of text in 8-bit pictures, by the shape of their strokes.
type detector struct {
	cuts cuts
	// turned is room for a picture on its side.
	turned   []uint8
	barcodes barcodeFinder
	// overwhelmed says that a picture had too many strokes to look at them all.
	overwhelmed bool
	// isSure says that it has met a line that is surely text.
	isSure bool
	// others counts the candidates of a picture that were not text.
	others int
	// Every frame is another chance of a mistake, so a line needs this much more to be likely, and to be sure.
	moreIfLikely, moreIfSure float64
}

// newDetector returns one for so many frames. A name may show in one frame of a cine, but a slide's
// thousands of tiles are all tissue, and one mistake there would cost the whole slide its compression.
func newDetector(frames int, tiled bool) *detector {
	const most = 4
	d := &detector{moreIfLikely: math.Log(float64(frames))}
	if tiled {
		d.moreIfSure = min(d.moreIfLikely, most)
	}
	return d
}

// A search says which lines are text.
type search struct {
	evidence    float64
	leastHeight int
	turned      bool
	// skips, if set, passes over a line of a strip that starts at this row.
	skips func(l *line, top int) bool
}

// takes asks more of what is turned or made smaller, since scales and rulers then look like letters.
func (s search) takes(l *line, strip *image.Gray) bool {
	return l.height() >= s.leastHeight && (!s.turned || l.aligned >= 3) && (s.leastHeight == 0 || l.shortness == 0 || l.standsAlone(strip))
}

// A find is a line of text, placed in the whole picture.
type find struct {
	ink, cover   image.Rectangle
	height       int
	dark, turned bool
	// odds is its evidence, and need what would make it sure.
	odds, need float64
}

func (f *find) move(to func(image.Rectangle) image.Rectangle) {
	f.ink, f.cover = to(f.ink), to(f.cover)
}

func coversOf(finds []find) (boxes []image.Rectangle) {
	for _, f := range finds {
		boxes = merge(boxes, f.cover)
	}
	return boxes
}

// findPossible returns boxes over possible text, at every size, so that blurred letters count.
func (d *detector) findPossible(picture *image.Gray) (boxes []image.Rectangle) {
	finds := atEverySize(picture, search{evidence: readable}, d.findInStrips)
	if d.overwhelmed {
		return []image.Rectangle{picture.Rect}
	}
	for _, f := range finds {
		if f.height <= tallestLine || f.odds >= readable+unusual {
			boxes = append(boxes, f.cover)
		}
	}
	return boxes
}

// findAll returns boxes over the likely text that runs across the picture, or up or down it.
// Lines within a known box are passed over, or each frame of a cine would widen it a little.
func (d *detector) findAll(picture *image.Gray, known []image.Rectangle) []image.Rectangle {
	d.others = 0
	finds := atEverySize(picture, search{evidence: likely}, func(picture *image.Gray, s search) []find {
		finds, turned := d.findInStrips(picture, s), turn(picture, d.turned)
		d.turned, s.turned = turned.Pix, true
		for _, f := range d.findInStrips(turned, s) {
			f.move(transpose)
			finds = append(finds, f)
		}
		return finds
	})
	// The more there is that could pass for text by chance, the more a line must show.
	const fewOthers = 150
	chance := math.Log(max(1, ratio(d.others, fewOthers)))
	slices.SortStableFunc(finds, func(a, b find) int { return cmp.Compare(b.odds, a.odds) })
	var taken []find
	for _, f := range finds {
		isSure := f.odds > f.need+chance+d.moreIfSure
		if !isSure && (f.odds <= likely+chance+d.moreIfLikely || f.height > tallestLikely) {
			continue
		}
		if f.isMadeOf(taken) {
			if !isSure {
				continue
			}
			// The better line may be only a fragment of this one, so its ink is masked, but nothing around it.
			f.cover = f.ink.Inset(-3).Intersect(f.cover)
		}
		taken, d.isSure = append(taken, f), d.isSure || isSure
	}
	return coversOf(slices.DeleteFunc(taken, func(f find) bool { return slices.ContainsFunc(known, f.ink.In) }))
}

// isMadeOf reports whether f owes its evidence to better lines: it is a block of them, a column, or the gaps between their letters.
func (f *find) isMadeOf(better []find) bool {
	var shared int
	for _, b := range better {
		switch isAlike := b.dark == f.dark && b.turned == f.turned && 2*max(b.height, f.height) <= 3*min(b.height, f.height); {
		case f.ink.In(b.cover) && !isAlike:
			return true
		case !isAlike && 4*area(b.ink.Intersect(f.ink)) >= min(area(b.ink), area(f.ink)):
			shared += area(b.cover.Intersect(f.ink))
		}
	}
	return 4*shared >= area(f.ink)
}

func atEverySize(picture *image.Gray, s search, findIn func(*image.Gray, search) []find) []find {
	finds := findIn(picture, s)
	if s.leastHeight = leastHalved; min(picture.Rect.Dx(), picture.Rect.Dy()) > tallestLine {
		for _, f := range atEverySize(halve(picture), s, findIn) {
			f.move(doubled)
			f.height, f.need = 2*f.height, max(f.need, sure+unusual)
			finds = append(finds, f)
		}
	}
	return finds
}

func (d *detector) findInStrips(picture *image.Gray, s search) (finds []find) {
	size := picture.Rect.Size()
	for top, rows := 0, max(2*stripOverlap, stripPixels/size.X); ; top += rows - stripOverlap {
		strip := &image.Gray{Pix: picture.Pix[top*picture.Stride:], Stride: picture.Stride, Rect: image.Rect(0, 0, size.X, min(rows, size.Y-top))}
		for _, f := range d.findInStrip(strip, top, s) {
			f.move(func(box image.Rectangle) image.Rectangle { return box.Add(image.Pt(0, top)) })
			finds = append(finds, f)
		}
		if d.overwhelmed = d.overwhelmed || len(finds) > MaxMasks; top+rows >= size.Y {
			return finds
		}
	}
}

func (d *detector) findInStrip(strip *image.Gray, top int, s search) (finds []find) {
	if d.overwhelmed = d.overwhelmed || !d.cuts.slice(strip); d.overwhelmed {
		return nil
	}
	var text, rest []line
	for i := range d.cuts {
		for _, l := range d.cuts.candidates(i, strip, !s.turned) {
			if !s.takes(&l, strip) || s.skips != nil && s.skips(&l, top) {
				continue
			}
			if l.odds = l.evidence(strip); s.turned {
				l.odds -= unusual
			}
			if l.odds > readable && l.odds <= l.need() && !s.turned && l.height() > leastHeight && l.isolation(strip) >= plain {
				if l.odds = max(l.odds, sure); s.leastHeight == 0 && l.isFinePrint(strip) {
					l.odds = l.need() + unusual
				}
			}
			switch {
			// Highlights can pass for a short name, a ragged shape for merged letters and an ECG for tiny ones, so those must be sure.
			case l.odds > l.need(), l.odds > s.evidence && l.shortness == 0 && (l.glyphs > 1 && l.height() > leastHeight+1 || s.evidence < likely):
				text = append(text, l)
			case l.odds > readable:
				rest = append(rest, l)
				fallthrough
			case !math.IsInf(l.odds, -1):
				d.others++
			}
		}
	}
	// The same words show in several cuts. The one that is most like text knows best where they end.
	slices.SortStableFunc(text, func(a, b line) int {
		return cmp.Or(cmp.Compare(a.shortness, b.shortness), cmp.Compare(b.merit(), a.merit()))
	})
	var taken []line
	for _, l := range text {
		if slices.ContainsFunc(taken, func(better line) bool { return better.accountsFor(&l) }) {
			continue
		}
		// Only the best view of a sure line is followed to where it may be hidden.
		follow := l.odds > l.need() && l.glyphs > 1 && l.shortness == 0 && !slices.ContainsFunc(taken, func(better line) bool { return 2*area(better.Intersect(l.Rectangle)) > area(better.Rectangle) })
		if follow {
			l.lengthen(text, rest)
		}
		taken, finds = append(taken, l), append(finds, find{l.Rectangle, l.cover(strip, follow), l.height(), l.dark, s.turned, l.odds, l.need()})
	}
	return finds
}

// merit prefers letters that stand apart to those that have merged with each other, and so perhaps with the picture.
func (l *line) merit() float64 { return l.odds + float64(min(l.aligned, 3)) }

// need returns the evidence that makes a line sure.
func (l *line) need() float64 {
	const leastStems, leastContrast = 6, 48
	need := float64(sure)
	if l.stems < leastStems || l.height() > 3*tallestLikely/2 {
		need += unusual
	}
	if l.contrast() < leastContrast || l.stems < leastStems && l.height() <= leastHeight+1 {
		need += unusual
	}
	return need
}

// isFinePrint reports whether a line is three or four small letters' worth of hairlines. A scanner blurs what it
// sees too much to draw those, so on a calm ground they are a short name, though they have too few stems to be sure.
func (l *line) isFinePrint(picture *image.Gray) bool {
	const shortest, tallest, leastContrast = 6, 24, 56
	if l.glyphs < 2 || l.height() < shortest || l.height() > tallest || l.Dx() < 2*l.height() || l.contrast() < leastContrast {
		return false
	}
	if l.dark && l.contrast() < 2*faint { // a camera does see creases and vessels as fine as that
		return false
	}
	ink := l.survey(picture, l.Inset(-2))
	return ink.thickness() <= max(1.5, float64(l.height())/6)
}

// lengthen takes in the other lines that go on in the same rows with the same ink.
func (l *line) lengthen(others ...[]line) {
	for was := 0; was != l.Dx(); {
		was = l.Dx()
		for _, lines := range others {
			for i := range lines {
				next, h := &lines[i], l.height()
				shared := min(l.bottom, next.bottom) - max(l.top, next.top)
				if next.dark == l.dark && next.shortness == 0 && next.glyphs > 1 && 5*shared >= 3*max(h, next.height()) && next.Dy() <= 2*h && max(next.Min.X-l.Max.X, l.Min.X-next.Max.X) <= 3*h &&
					3*abs(next.ink()-l.ink()) <= max(l.contrast(), next.contrast()) {
					l.Min.X, l.Max.X = min(l.Min.X, next.Min.X), max(l.Max.X, next.Max.X)
					l.Min.Y, l.Max.Y = min(l.Min.Y, next.Min.Y), max(l.Max.Y, next.Max.Y)
				}
			}
		}
	}
}

// accountsFor reports whether other is a worse view of the same strokes.
func (l *line) accountsFor(other *line) bool {
	// A view that may yet fall short of sure cannot stand for one that is surer.
	if margin := l.odds - l.need(); margin < unusual && other.odds-other.need() > max(margin, 0) {
		return false
	}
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
