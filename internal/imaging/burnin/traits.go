package burnin

import (
	"image"
	"math"
)

const traitCount = 46

// traits are what tells a line of letters from a row of cells, vessels or speckle, in any script.
type traits [traitCount]float32

// A survey sums over the pixels of a box. A pixel is ink if it is nearer to the line's ink than to its paper.
type survey struct {
	pixels, ink int
	// across and down count the changes between ink and paper, along the rows and along the columns.
	across, down int
	// corners counts squares of four pixels by how many are ink, and last those with ink on one diagonal.
	corners [6]int
	// steps and squares add up the differences between neighbours, across and then down.
	steps, squares [2]int
	// level is the part of the squares that comes from edges that are upright or level.
	level int
	// over counts pixels well past the ink, and near those close to it.
	over, near int
	// paper and paperSquares add up the greys of the rest.
	paper, paperSquares int
}

// survey reads every row of a box, or evenly spread rows of a tall one.
func (l *line) survey(picture *image.Gray, box image.Rectangle) (s survey) {
	const mostRows = 24
	box = box.Intersect(picture.Rect)
	flip, ink, contrast := uint8(l.asInk(0)), l.ink(), l.contrast()
	middle := ink - contrast/2
	isInk := func(grey int) int { return int(uint(middle-grey) >> 63) }
	for y := box.Min.Y; y+1 < box.Max.Y; y += 1 + box.Dy()/mostRows {
		upper, lower := picture.Pix[y*picture.Stride:][box.Min.X:box.Max.X], picture.Pix[(y+1)*picture.Stride:][box.Min.X:box.Max.X]
		a, c := int(upper[0]^flip), int(lower[0]^flip)
		for x := 1; x < len(upper); x++ {
			b, d := int(upper[x]^flip), int(lower[x]^flip)
			inkA, inkB, inkC, inkD := isInk(a), isInk(b), isInk(c), isInk(d)
			s.ink, s.across, s.down = s.ink+inkA, s.across+(inkA^inkB), s.down+(inkA^inkC)
			s.corners[inkA+inkB+inkC+inkD+3*((inkA^inkB)&(inkA^inkC)&(inkB^inkD))]++
			across, down := abs(b+d-a-c), abs(c+d-a-b)
			s.steps[0], s.steps[1] = s.steps[0]+across, s.steps[1]+down
			s.squares[0], s.squares[1] = s.squares[0]+across*across, s.squares[1]+down*down
			s.level += abs(across*across - down*down)
			s.over, s.near = s.over+isInk(a-contrast*3/4), s.near+isInk(a-contrast*3/8)
			s.paper, s.paperSquares = s.paper+a*(1-inkA), s.paperSquares+a*a*(1-inkA)
			a, c = b, d
		}
		s.pixels += len(upper) - 1
	}
	return s
}

// busy is the mean square step.
func (s *survey) busy() float64 { return ratio(s.squares[0]+s.squares[1], s.pixels) }

// thickness is twice the area of the ink over the length of its outline, which for a stroke is its width.
func (s *survey) thickness() float64 { return ratio(2*s.ink, s.across+s.down) }

func ratio(a, b int) float64 { return float64(a) / float64(max(b, 1)) }

func (l *line) traits(picture *image.Gray, isolation float64) (t traits) {
	rows := func(top, bottom int) survey { return l.survey(picture, image.Rect(l.Min.X-1, top, l.Max.X+1, bottom)) }
	beside := func(left, right int) survey { return l.survey(picture, image.Rect(left, l.top, right, l.bottom)) }
	h, inside := l.height(), rows(l.top-1, l.bottom+1)
	above, below := rows(l.top-h-2, l.top-1), rows(l.bottom+1, l.bottom+h+2)
	left, right := beside(l.Min.X-2*h, l.Min.X-1), beside(l.Max.X+1, l.Max.X+2*h)
	// At the picture's edge, one side stands for both.
	if above.pixels < below.pixels/3 {
		above = below
	} else if below.pixels < above.pixels/3 {
		below = above
	}
	stems, gaps, widestGap := l.rhythm(picture)
	height, contrast, outline := float64(h), float64(l.contrast()), inside.across+inside.down
	share := func(s survey) float64 { return ratio(s.ink, s.pixels) }
	busy := func(s survey) float64 { return math.Log(s.busy()/(inside.busy()+1) + 0.003) }
	paperOf := func(s survey) float64 { return ratio(s.paper, s.pixels-s.ink) }
	row := func(y int) float64 { return share(rows(y, y+2)) }
	paper, slack := paperOf(inside), 1+h/12
	grain := math.Sqrt(max(0, ratio(inside.paperSquares, inside.pixels-inside.ink)-paper*paper))
	for i, trait := range [traitCount]float64{
		// Its size, and how its glyphs stand.
		math.Log(height), math.Log(min(l.stems, 30)), math.Log(min(float64(l.Dx())/height, 20)), math.Log(l.stems / float64(l.glyphs)),
		math.Log(float64(1 + min(l.aligned, 20))), math.Log(float64(1 + l.glyphs - l.aligned)), math.Log(float64(l.Dy()) / height),
		math.Log(ratio(l.area, l.runs) / height), ratio(l.area, area(l.Rectangle)), ratio(l.widthSteps, l.runs),
		// Its ink.
		math.Log(contrast), float64(l.ink()) / 255, math.Log(ratio(l.inkSteps, l.contrastSum) + 0.02), math.Log(l.inkSpread/contrast + 0.02),
		ratio(inside.over, inside.ink), ratio(inside.near, inside.ink), min((float64(l.ink())-paper)/contrast, 4), math.Log(grain/contrast + 0.05),
		// Its strokes.
		share(inside), math.Log(inside.thickness()/height + 0.02), math.Log(ratio(inside.across+1, inside.down+1)),
		ratio(inside.corners[1], outline), ratio(inside.corners[3], outline), ratio(inside.corners[5], outline),
		min(ratio(inside.across*(1+(h+2)/24), 2*l.runs), 4),
		ratio(inside.squares[0], inside.steps[0]) / contrast, ratio(inside.squares[1], inside.steps[1]) / contrast,
		ratio(inside.level, inside.squares[0]+inside.squares[1]), math.Log(ratio(inside.squares[0]+1, inside.squares[1]+1)),
		// What is around it.
		math.Log(min(isolation, 200)), min(share(above), share(below)), max(share(above), share(below)), max(share(left), share(right)),
		min(busy(above), busy(below)), max(busy(above), busy(below)), min(busy(left), busy(right)), max(busy(left), busy(right)),
		min(max(math.Abs(paperOf(above)-paper), math.Abs(paperOf(below)-paper))/contrast, 1),
		// How its letters follow each other.
		row(l.top+slack-1) - row(l.top-slack-1), row(l.bottom-slack) - row(l.bottom+slack),
		l.likeness, stems, ratio(gaps*h, l.Dx()), min(float64(widestGap)/height, 2), math.Log(float64(1 + min(gaps, 20))), l.shortness,
	} {
		t[i] = float32(trait)
	}
	return t
}

// rhythm returns the share of its strokes that are of the commonest width, and how many gaps run from its top to its bottom.
func (l *line) rhythm(picture *image.Gray) (stems float64, gaps, widestGap int) {
	var widths [34]int
	var strokes int
	flip, middle, inked := uint8(l.asInk(0)), l.ink()-l.contrast()/2, make([]bool, l.Dx())
	for y := l.top; y < min(l.bottom, picture.Rect.Dy()); y++ {
		var width int
		for x, grey := range picture.Pix[y*picture.Stride:][l.Min.X:l.Max.X] {
			if int(grey^flip) > middle {
				width, inked[x] = width+1, true
			} else if width > 0 {
				widths[min(width, len(widths)-1)]++
				strokes, width = strokes+1, 0
			}
		}
	}
	for width := 2; width < len(widths)-1; width++ {
		stems = max(stems, ratio(widths[width-1]+widths[width], strokes))
	}
	var gap int
	for _, isInked := range inked {
		if gap++; isInked {
			gaps, widestGap, gap = gaps+min(gap-1, 1), max(widestGap, gap-1), 0
		}
	}
	return stems, gaps, widestGap
}
