package burnin

import (
	"cmp"
	"image"
	"slices"
)

// A name of two characters has too few strokes to be weighed as a line, and in
// Chinese they may all be level. It is known by its size, and by standing alone.
const (
	shortestName, tallestName = 9, 64
	// mostMarks bounds the work. A cut with more is a texture, in which nothing stands alone.
	mostMarks = 1000
)

// shortNames returns boxes over pairs or triples of characters on a plain background. One letter, such as a side marker, is none.
func (c *cut) shortNames(picture *image.Gray, marks []glyph) (boxes []image.Rectangle) {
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
			if reach := image.Pt(size/2, size/4); marks[j].Overlaps(image.Rectangle{a.Min.Sub(reach), a.Max.Add(reach)}) {
				sets.join(i, j)
			}
		}
	}
	names := make([]line, len(marks))
	for i := range marks {
		name := &names[sets.find(i)]
		name.add(&marks[i])
		name.glyphs++
	}
	for _, name := range names {
		if name.dark, name.top, name.bottom = c.dark, name.Min.Y, name.Max.Y; name.isShortName(picture) {
			boxes = append(boxes, name.Inset(-name.Dy()/3).Intersect(picture.Rect))
		}
	}
	return boxes
}

func (l *line) isShortName(picture *image.Gray) bool {
	height := l.Dy()
	if l.glyphs < 2 || height < shortestName || height > tallestName || 2*l.Dx() < 3*height || l.Dx() > 5*height ||
		12*l.area < area(l.Rectangle) || 3*l.area > 2*area(l.Rectangle) || 8*l.inkSteps > l.contrastSum {
		return false
	}
	// A thin frame around it must be flat and far from the ink, and a column near its middle must be free of ink.
	isPaper := func(box image.Rectangle) bool {
		dark, light := tonesOf(picture, box.Intersect(picture.Rect))
		return dark > light || int(light-dark) <= l.contrast()/4 && l.ink()-l.asInk(dark) >= l.contrast()*2/3
	}
	if slices.ContainsFunc(Outside(l.Inset(-4), []image.Rectangle{l.Inset(-2)}), func(side image.Rectangle) bool { return !isPaper(side) }) {
		return false
	}
	if 4*l.thickness(picture) > float64(height) {
		return false // two cells or vessels side by side
	}
	for x := l.Min.X + l.Dx()/4; x < l.Max.X-l.Dx()/4; x++ {
		if dark, light := tonesOf(picture, image.Rect(x, l.top, x+1, l.bottom)); l.ink()-max(l.asInk(dark), l.asInk(light)) >= l.contrast()/3 {
			return true
		}
	}
	return false
}

// thickness is twice the area of the ink over the length of its outline, which for a stroke is its width.
func (l *line) thickness(picture *image.Gray) float64 {
	isInk := func(x, y int) bool {
		return image.Pt(x, y).In(l.Rectangle) && l.asInk(picture.Pix[y*picture.Stride+x]) >= l.ink()-l.contrast()/2
	}
	var ink, outline int
	for y := l.Min.Y; y < l.Max.Y; y++ {
		for x := l.Min.X; x < l.Max.X; x++ {
			if !isInk(x, y) {
				continue
			}
			if ink++; !isInk(x-1, y) {
				outline++
			}
			if !isInk(x, y-1) {
				outline++
			}
		}
	}
	return float64(ink) / float64(max(outline, 1))
}
