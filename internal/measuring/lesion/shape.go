package lesion

import (
	"math"

	"github.com/ringfence/ringfence/internal/measuring/glossary"
)

// Measure adds the lesion's measures. size is that of the photo's pixels across and down, in millimetres, or zero.
func (o *Outline) Measure(size [2]float64, found *glossary.Findings) {
	put := func(q glossary.Quantity, value float64) { found.Put(q, glossary.Region{}, "", value) }
	put(glossary.LesionColour, o.colourVariation())
	hasScale := size[0] > 0 && size[1] > 0
	if !hasScale {
		size = [2]float64{1, 1}
	}
	// From here on, size is that of the small picture's pixels.
	across, down := float64(o.columns)/float64(o.soft.width), float64(o.rows)/float64(o.soft.height)
	size = [2]float64{size[0] * across, size[1] * down}
	border, cut := o.border(size)
	if 4*cut > len(border) {
		found.Note(glossary.LesionCutOff)
		return
	}
	pixels := float64(o.soft.where(func(_ int, share float32) bool { return share > 0.5 }).area())
	area, perimeter := pixels*size[0]*size[1], o.perimeter(size)
	put(glossary.LesionPixels, math.Round(pixels*across*down))
	put(glossary.LesionAsymmetry, o.asymmetry(size))
	put(glossary.LesionBorder, max(1, perimeter*perimeter/(4*math.Pi*area)))
	if !hasScale {
		found.Note(glossary.NoScale)
		return
	}
	var diameter float64
	for i, a := range border {
		for _, b := range border[:i] {
			diameter = max(diameter, math.Hypot(a[0]-b[0], a[1]-b[1]))
		}
	}
	put(glossary.LesionArea, area)
	put(glossary.LesionDiameter, diameter)
}

func (o *Outline) place(i int, size [2]float64) [2]float64 {
	return [2]float64{float64(i%o.inside.width) * size[0], float64(i/o.inside.width) * size[1]}
}

// border returns the places of the outermost pixels, and how many of them are where the field ends.
func (o *Outline) border(size [2]float64) (places [][2]float64, cut int) {
	inner, seen := o.inside.shrunk(1), o.field.shrunk(2)
	for i, in := range o.inside.has {
		if in && (!inner.has[i] || o.inside.isOnEdge(i)) {
			if places = append(places, o.place(i, size)); !seen.has[i] || o.inside.isOnEdge(i) {
				cut++
			}
		}
	}
	return places, cut
}

// perimeter sums the slope of the blurred mask, which a staircase of pixels does not lengthen.
func (o *Outline) perimeter(size [2]float64) (length float64) {
	p := o.soft
	at := func(x, y int) float64 {
		if x < 0 || y < 0 || x >= p.width || y >= p.height {
			return 0
		}
		return float64(p.at[y*p.width+x])
	}
	for y := -1; y < p.height; y++ {
		for x := -1; x < p.width; x++ {
			a, b, c, d := at(x, y), at(x+1, y), at(x, y+1), at(x+1, y+1)
			length += math.Hypot((b-a+d-c)/2*size[1], (c-a+d-b)/2*size[0])
		}
	}
	return length
}

// asymmetry is the share of the lesion that its mirror image does not cover, as the mean over its two principal axes.
func (o *Outline) asymmetry(size [2]float64) float64 {
	var places [][2]float64
	var centre [2]float64
	for i, in := range o.inside.has {
		if at := o.place(i, size); in {
			places, centre = append(places, at), [2]float64{centre[0] + at[0], centre[1] + at[1]}
		}
	}
	centre = [2]float64{centre[0] / float64(len(places)), centre[1] / float64(len(places))}
	var spread, skew, uncovered float64
	for _, at := range places {
		x, y := at[0]-centre[0], at[1]-centre[1]
		spread, skew = spread+x*x-y*y, skew+2*x*y
	}
	sin, cos := math.Sincos(math.Atan2(skew, spread))
	for _, at := range places {
		x, y := at[0]-centre[0], at[1]-centre[1]
		for _, way := range []float64{1, -1} {
			column, row := int(math.Round((centre[0]+way*(x*cos+y*sin))/size[0])), int(math.Round((centre[1]+way*(x*sin-y*cos))/size[1]))
			if column < 0 || row < 0 || column >= o.inside.width || row >= o.inside.height || !o.inside.has[row*o.inside.width+column] {
				uncovered++
			}
		}
	}
	return uncovered / float64(2*len(places))
}

// colourVariation is the root mean square of the distance from the lesion's mean colour. The border, which blends with the skin, is left out.
func (o *Outline) colourVariation() float64 {
	inner := o.inside.shrunk(3)
	if inner.area() == 0 {
		inner = o.inside
	}
	var variance float64
	for _, channel := range o.lab {
		var count, sum, squares float64
		for i, level := range channel.at {
			if inner.has[i] {
				count, sum, squares = count+1, sum+float64(level), squares+float64(level)*float64(level)
			}
		}
		variance += max(0, squares/count-sum*sum/count/count)
	}
	return math.Sqrt(variance)
}
