package burnin

import "image"

// calm is the mean square step between neighbours under which a background has no texture.
const calm = 60

// cover returns the box to mask for a line. It takes in what did not form a
// glyph: marks, initials, and letters that have merged with the picture behind them.
func (l *line) cover(picture *image.Gray) image.Rectangle {
	box, height := l.Rectangle, max(l.height(), l.Dy()*2/3)
	gap := 5*height/2 + 2
	for x := box.Max.X; x < min(picture.Rect.Dx(), box.Max.X+gap); x++ {
		if l.continuesAt(picture, x, x-l.Max.X) {
			box.Max.X = x + 1
		}
	}
	for x := box.Min.X - 1; x >= max(0, box.Min.X-gap); x-- {
		if l.continuesAt(picture, x, l.Min.X-x) {
			box.Min.X = x
		}
	}
	margin := image.Pt(height*2/3+2, height*9/20+1)
	box.Min.Y, box.Max.Y = min(box.Min.Y-2, l.top-margin.Y), max(box.Max.Y+2, l.bottom+margin.Y+1)
	box.Min.X, box.Max.X = box.Min.X-margin.X, box.Max.X+margin.X
	return box.Intersect(picture.Rect)
}

// continuesAt reports whether column x, this far from the line's end, has more of its ink.
// A texture has the same just outside the line's rows, and does not count.
func (l *line) continuesAt(picture *image.Gray, x, distance int) bool {
	height := l.height()
	inside := func(faintest int) int { return l.countInk(picture, x, l.top, l.bottom, faintest) }
	outside := func(faintest, within int) (found int) {
		for near := x - within; near <= x+within; near++ {
			found += l.countInk(picture, near, l.top-height/2-2, l.top-2, faintest) +
				l.countInk(picture, near, l.bottom+2, l.bottom+height/2+2, faintest)
		}
		return found
	}
	weak, strong := l.ink()-l.contrast()*2/3, l.ink()-l.contrast()/4
	if distance > 6*height || inside(weak) == 0 {
		return false
	}
	if found := inside(strong); distance <= 4*height && found >= max(2, height/4) && outside(strong, 3) <= found {
		return true
	}
	// Even a faint dot counts where there is nothing else.
	here := *l
	here.Min.X, here.Max.X = x-height, x+height
	busy, _ := here.surroundings(picture)
	return busy < calm && outside(weak, height) == 0
}

// countInk counts the pixels of column x, from row top to before bottom, that reach faintest at a sharp edge.
func (l *line) countInk(picture *image.Gray, x, top, bottom, faintest int) (found int) {
	at := func(x, y int) int {
		return l.asInk(picture.Pix[y*picture.Stride+min(max(x, 0), picture.Rect.Dx()-1)])
	}
	for y := max(top, 0); y < min(bottom, picture.Rect.Dy()); y++ {
		grey := at(x, y)
		if grey >= faintest && grey-min(at(x-1, y), at(x+1, y), at(x-2, y), at(x+2, y)) >= max(leastContrast, l.contrast()/4) {
			found++
		}
	}
	return found
}
