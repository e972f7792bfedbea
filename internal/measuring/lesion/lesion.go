// Package lesion outlines the lesion in a dermoscopy photo by how far its colour is from the skin's, and measures its shape.
package lesion

import (
	"image"
	"math"
	"slices"
)

// An Outline is a lesion in a photo.
type Outline struct {
	columns, rows int
	lab           picture
	inside, field region
	// soft is inside, blurred. It passes a half at the border.
	soft plane
}

// Find outlines the lesion in the photo whose rows read gives, as RGB, apart from the hidden boxes. It reports false if none stands out.
func Find(columns, rows int, hidden []image.Rectangle, read func(rgb []uint8, y int)) (*Outline, bool) {
	const leastSide = 32
	small := shrink(columns, rows, read)
	if min(small[0].width, small[0].height) < leastSide {
		return nil, false
	}
	o := &Outline{columns: columns, rows: rows, field: fieldOf(small), lab: inLab(withoutHair(small))}
	for _, box := range hidden {
		width, height := o.field.width, o.field.height
		box = image.Rect(box.Min.X*width/columns, box.Min.Y*height/rows, box.Max.X*width/columns, box.Max.Y*height/rows).Inset(-4)
		o.field = o.field.where(func(i int, in bool) bool { return in && !image.Pt(i%width, i/width).In(box) })
	}
	if o.field.area() < len(o.field.has)/8 {
		return nil, false
	}
	// The skin is first taken to be the lighter part of the field's margin, and then whatever is like that.
	depth := o.field.where(func(i int, in bool) bool { return !in || o.field.isOnEdge(i) }).distances()
	margin := depth.where(func(_ int, d float32) bool { return d > 0 && d < 25 })
	dusk := o.lab[0].quantile(margin, 0.25)
	skin := margin.where(func(i int, in bool) bool { return in && o.lab[0].at[i] >= dusk })
	for range 3 {
		distance := o.lab.distanceFromSkin(skin).blur(1)
		if !o.outline(distance, skin) {
			return nil, false
		}
		near, usual := o.inside.grown(6), distance.quantile(skin, 0.9)
		if next := near.where(func(i int, in bool) bool { return !in && o.field.has[i] && distance.at[i] <= 2*usual }); next.area() > margin.area()/8 {
			skin = next
		}
	}
	o.soft = o.inside.plane().blur(1)
	return o, true
}

// fieldOf returns what the dermatoscope shows, without its dark rim or the black bars at a photo's sides.
func fieldOf(rgb [3]plane) region {
	red := rgb[0]
	everywhere := red.where(func(int, float32) bool { return true })
	night := 0.3 * red.quantile(everywhere, 0.9)
	dark := red.where(func(i int, level float32) bool { return max(level, rgb[1].at[i], rgb[2].at[i]) < night })
	corners := []int{0, red.width - 1, len(red.at) - red.width, len(red.at) - 1}
	// A dark lesion may touch the rim, which is cut off by taking the field to be convex.
	rim := dark.keeping(func(part []int) bool {
		return slices.ContainsFunc(corners, func(corner int) bool { return slices.Contains(part, corner) })
	})
	// The light fades well before the rim is black.
	return rim.inverse().shrunk(2).hull().shrunk(8)
}

// outline sets what is inside, and reports whether that stands out from the skin.
func (o *Outline) outline(distance plane, skin region) bool {
	const leastContrast, leastArea = 6, 40
	core := distance.where(func(i int, d float32) bool { return o.field.has[i] && d > 0 })
	split := otsu(distance, core)
	core = o.chief(core.where(func(i int, in bool) bool { return in && distance.at[i] > split }).shrunk(1.5).grown(1.5), distance)
	level, grain := distance.quantile(core, 0.5), distance.quantile(skin, 0.5)
	if core.area() < leastArea || level < leastContrast || level < 2*grain {
		return false
	}
	// People draw the border where the colour starts to change, and not half way.
	edge := min(split, max(2*grain, grain+0.2*(level-grain)))
	reach := float32(math.Sqrt(float64(core.area())))
	near := core.distances()
	wide := distance.where(func(i int, d float32) bool { return o.field.has[i] && d > edge*(1+0.6*near.at[i]/reach) })
	wide = wide.shrunk(2).grown(2).where(func(i int, in bool) bool { return in || core.has[i] })
	wide = wide.keeping(func(part []int) bool { return slices.ContainsFunc(part, func(i int) bool { return core.has[i] }) })
	bay := 0.18 * reach
	o.inside = wide.closed(bay).filled().shrunk(1).plane().blur(1).where(func(_ int, share float32) bool { return share > 0.5 })
	return o.inside.area() >= leastArea
}

// chief returns the part that is strongest and nearest the middle, with those that are near it and not much smaller.
func (o *Outline) chief(candidates region, distance plane) region {
	weigh := func(part []int) (weight float64) {
		for _, i := range part {
			weight += float64(distance.at[i]) * math.Exp(-4*distance.terms(i)[3])
		}
		return weight
	}
	var most float64
	for _, part := range candidates.parts() {
		most = max(most, weigh(part))
	}
	first := candidates.keeping(func(part []int) bool { return weigh(part) == most })
	near := first.grown(float32(0.4 * math.Sqrt(float64(first.area()))))
	return candidates.keeping(func(part []int) bool {
		return weigh(part) > most*0.03 && slices.ContainsFunc(part, func(i int) bool { return near.has[i] })
	})
}

// otsu returns the value that best splits those of a region in two.
func otsu(p plane, in region) float32 {
	const bins, width = 256, 0.5
	var counts [bins]float64
	var all, sum float64
	for i, value := range p.at {
		if bin := min(bins-1, int(value/width)); in.has[i] {
			counts[bin]++
			all, sum = all+1, sum+float64(bin)
		}
	}
	var below, belowSum, best float64
	first, last := 0, 0
	for bin, count := range counts {
		below, belowSum = below+count, belowSum+count*float64(bin)
		gap := belowSum/below - (sum-belowSum)/(all-below)
		if spread := below * (all - below) * gap * gap; spread > best {
			best, first, last = spread, bin, bin
		} else if spread == best {
			last = bin
		}
	}
	return width * (float32(first+last)/2 + 1)
}

// Runs passes take each run of the photo's pixels, in reading order, and whether it is inside.
func (o *Outline) Runs(take func(inside bool, length int)) {
	p, row := o.soft, make([]float32, o.soft.width)
	place := func(at, of, small int) (int, int, float32) {
		exact := min(max((float32(at)+0.5)*float32(small)/float32(of)-0.5, 0), float32(small-1))
		return int(exact), min(int(exact)+1, small-1), exact - float32(int(exact))
	}
	inside, length := false, 0
	for y := range o.rows {
		top, bottom, down := place(y, o.rows, p.height)
		for x := range row {
			row[x] = p.at[top*p.width+x]*(1-down) + p.at[bottom*p.width+x]*down
		}
		for x := range o.columns {
			left, right, across := place(x, o.columns, p.width)
			if in := row[left]*(1-across)+row[right]*across > 0.5; in != inside {
				if length > 0 {
					take(inside, length)
				}
				inside, length = in, 0
			}
			length++
		}
	}
	take(inside, length)
}
