package burnin

import "image"

// calm is the mean square step between neighbours under which a background has no texture.
const calm = 60

// longestHidden is how far, in its own heights, a line is followed into something of its own colour.
const longestHidden = 12

// cover returns the box to mask for a line. It takes in what did not form a
// glyph: marks, initials, and letters that have merged with the picture behind them.
// With follow, it also takes in what is of the ink's own colour at the line's ends, such as bone.
func (l *line) cover(picture *image.Gray, follow bool) image.Rectangle {
	box, height := l.Rectangle, max(l.height(), l.Dy()*2/3)
	box.Max.X, box.Min.X = l.end(picture, l.Max.X-1, 1, follow)+1, l.end(picture, l.Min.X, -1, follow)
	// The line may be a view of only the lower or the upper half of its letters.
	hasInk := func(y int) bool { return follow && l.mayHideIn(picture, image.Rect(l.Min.X, y, l.Max.X, y+1), 10) }
	for y := l.top - 1; y >= l.top-height && hasInk(y); y-- {
		box.Min.Y = min(box.Min.Y, y)
	}
	for y := l.bottom; y < l.bottom+height && hasInk(y); y++ {
		box.Max.Y = max(box.Max.Y, y+1)
	}
	margin := image.Pt(height*3/4+3, height*9/20+1)
	box.Min.Y, box.Max.Y = min(box.Min.Y-2, l.top-margin.Y), max(box.Max.Y+2, l.bottom+margin.Y+1)
	box.Min.X, box.Max.X = box.Min.X-margin.X, box.Max.X+margin.X
	return box.Intersect(picture.Rect)
}

// end returns the last column that may have the line's ink, going from its last glyph in this direction.
func (l *line) end(picture *image.Gray, from, direction int, follow bool) (end int) {
	height := max(l.height(), l.Dy()*2/3)
	gap := 5*height/2 + 2
	// seen is the last column with ink to be seen. The line may go on a little further, unseen.
	end, seen := from, from
	for x := from + direction; x >= 0 && x < picture.Rect.Dx() && abs(x-end) <= gap; x += direction {
		ahead := image.Rect(x, l.top, x+direction*(height/2+1), l.bottom).Add(image.Pt((1-direction)/2, 0))
		switch distance := abs(x - from); {
		case l.continuesAt(picture, x, distance):
			end, seen = x, x
		case !follow || distance > longestHidden*height:
		case end != from && l.hasOwnStemAt(picture, x):
			end, seen = x, x
		case abs(x-end) <= height && abs(x-seen) <= gap && l.mayHideIn(picture, ahead, 3):
			end = x
		}
	}
	return end
}

// hasOwnStemAt reports whether column x has a stem, and the rows above and below the line have none near it, as a texture would.
func (l *line) hasOwnStemAt(picture *image.Gray, x int) bool {
	if !l.hasStemAt(picture, x, l.top) {
		return false
	}
	h := l.height()
	for near := max(0, x-h); near < min(x+h, picture.Rect.Dx()); near++ {
		if l.hasStemAt(picture, near, l.top-3*h/2) || l.hasStemAt(picture, near, l.bottom+h/2) {
			return false
		}
	}
	return true
}

// hasStemAt reports whether column x has, below top, an upright stroke of just the line's ink, on a ground that is lighter or darker.
func (l *line) hasStemAt(picture *image.Gray, x, top int) bool {
	var length int
	for y := max(top, 0); y < min(top+l.height(), picture.Rect.Dy()); y++ {
		row := picture.Pix[y*picture.Stride:][:picture.Rect.Dx()]
		grey, left, right := int(row[x]), int(row[max(x-2, 0)]), int(row[min(x+2, len(row)-1)])
		if length++; 6*abs(l.asInk(row[x])-l.ink()) > l.contrast() || max(abs(grey-left), abs(grey-right)) < leastContrast {
			length = 0
		} else if length >= max(3, l.height()/3) {
			return true
		}
	}
	return false
}

// mayHideIn reports whether one pixel in so many of a box is as strong as the ink. Letters there, as on bone, make no strokes.
func (l *line) mayHideIn(picture *image.Gray, box image.Rectangle, oneIn int) bool {
	var strong int
	box = box.Intersect(picture.Rect)
	for y := box.Min.Y; y < box.Max.Y; y++ {
		for _, grey := range picture.Pix[y*picture.Stride:][box.Min.X:box.Max.X] {
			if l.asInk(grey) >= l.ink()-l.contrast()/3 {
				strong++
			}
		}
	}
	return strong > 0 && oneIn*strong >= area(box)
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
