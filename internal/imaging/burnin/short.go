package burnin

import (
	"cmp"
	"image"
	"slices"
)

// A name of two characters has too few strokes to be weighed as a line, and in Chinese they may all be level.
// In Arabic they are joined, and of every height. Such a name is known by its size, and by standing alone.
const (
	shortestName, tallestName = 9, 64
	// longestName is in its own heights.
	longestName = 12
	// mostMarks bounds the work. A cut with more is a texture, in which nothing stands alone.
	mostMarks = 1000
)

// shortNames returns the groups of marks that have one ink, and none of it around them. One letter, such as a side marker, is none.
func (c *cut) shortNames(picture *image.Gray, marks []glyph) (names []line) {
	marks = slices.DeleteFunc(slices.Clone(marks), func(g glyph) bool {
		return g.contrast() < faint || g.Dy() > tallestName || g.Dx() > 3*tallestName
	})
	if len(marks) > mostMarks {
		return nil
	}
	slices.SortFunc(marks, func(a, b glyph) int { return cmp.Compare(a.Min.X, b.Min.X) })
	sets := newSets(len(marks))
	for i, a := range marks {
		for j := i + 1; j < len(marks) && marks[j].Min.X <= a.Max.X+tallestName/2; j++ {
			size := min(tallestName, max(a.Dx(), a.Dy(), marks[j].Dx(), marks[j].Dy()))
			if reach := image.Pt(size/2, size/4); marks[j].Overlaps(image.Rectangle{a.Min.Sub(reach), a.Max.Add(reach)}) && hasSameInk(&a, &marks[j]) {
				sets.join(i, j)
			}
		}
	}
	for _, group := range sets.groups(marks) {
		if len(group) < 2 {
			continue
		}
		name := lineOf(group, c.dark)
		if name.top, name.bottom, name.shortness = name.Min.Y, name.Max.Y, 1; name.isShortName(picture) {
			names = append(names, name)
		}
	}
	return names
}

func (l *line) isShortName(picture *image.Gray) bool {
	height := l.Dy()
	if height < shortestName || height > tallestName || 3*l.Dx() < 2*height || l.Dx() > longestName*height ||
		16*l.area < area(l.Rectangle) || 3*l.area > 2*area(l.Rectangle) {
		return false
	}
	// A thin frame around it must be free of ink, and so must a column within it.
	if slices.ContainsFunc(Outside(l.Inset(-4), []image.Rectangle{l.Inset(-2)}), func(side image.Rectangle) bool { return l.mayHideIn(picture, side, 12) }) {
		return false
	}
	// Many marks with a blank row between them are several lines.
	for y := l.top + height/5; y < l.bottom-height/5 && l.glyphs > 10; y++ {
		if !l.mayHideIn(picture, image.Rect(l.Min.X, y, l.Max.X, y+1), 30) {
			return false
		}
	}
	for x := l.Min.X + l.Dx()/8; x < l.Max.X-l.Dx()/8; x++ {
		if dark, light := tonesOf(picture, image.Rect(x, l.top, x+1, l.bottom)); l.ink()-max(l.asInk(dark), l.asInk(light)) >= l.contrast()/3 {
			return true
		}
	}
	return false
}

// standsAlone reports whether a short name is thin, strong strokes on a flat ground, as no anatomy is.
func (l *line) standsAlone(picture *image.Gray) bool {
	if l.shortness == 0 || l.contrast() < 2*faint || 5*area(l.Inset(-l.Dy()/2).Intersect(picture.Rect)) < 7*area(l.Rectangle) {
		return false
	}
	ink := l.survey(picture, l.Inset(-2))
	return 5*ink.thickness() <= float64(l.Dy()) &&
		!slices.ContainsFunc(Outside(l.Inset(-l.Dy()/2), []image.Rectangle{l.Inset(-2)}), func(side image.Rectangle) bool {
			dark, light := tonesOf(picture, side.Intersect(picture.Rect))
			return dark < light && light-dark >= leastContrast
		})
}

// isRuled reports whether its strokes are level and upright. The simplest Chinese characters are, and the weights take them for a ruler's marks.
func (l *line) isRuled(picture *image.Gray) bool {
	var hasBar bool
	for y := l.top; y < l.bottom; y++ {
		hasBar = hasBar || l.mayHideIn(picture, image.Rect(l.Min.X, y, l.Max.X, y+1), 3)
	}
	ink := l.survey(picture, l.Inset(-2))
	return hasBar && 2*l.Dx() >= 3*l.Dy() && l.Dx() <= 4*l.Dy() && 4*ink.level >= 3*(ink.squares[0]+ink.squares[1])
}
