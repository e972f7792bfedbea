package burnin

import (
	"context"
	"image"
)

const (
	// reachBeside is how far from a mask's end, in its own heights, a line may go on.
	reachBeside = 4
	// mostBeside bounds the close looks at one picture. Beyond it, the picture is a page of text.
	mostBeside = 24
	// lineHeight is the height at which a line is shown to Tesseract.
	lineHeight = 64
)

// closely is for one line alone. Next to known text, even a doubtful word is likely to be more of it.
var closely = reading{"7", 20}

// readBeside returns the stretches to the left and the right of lines in which Tesseract reads more.
// Most of what the detector misses is the rest of a line that it has found, where that crosses a texture.
func readBeside(ctx context.Context, masked *image.Gray, lines []image.Rectangle) (more []image.Rectangle, err error) {
	var looks int
	for _, line := range lines {
		if line.Dy() > line.Dx() {
			continue
		}
		reach := image.Pt(reachBeside*line.Dy(), 0)
		for _, side := range []image.Rectangle{
			{line.Min.Sub(reach), image.Pt(line.Min.X, line.Max.Y)}, {image.Pt(line.Max.X, line.Min.Y), line.Max.Add(reach)},
		} {
			if side = side.Intersect(masked.Rect); side.Dx() < side.Dy() || !hasStrokes(masked, side) || looks == mostBeside {
				continue
			}
			// A line that ends on a plain ground is over, whatever lies beyond that.
			if dark, light := tonesOf(masked, line.Inset(-line.Dy()/2).Intersect(side)); light-dark < leastContrast {
				continue
			}
			looks++
			side = side.Inset(-2).Intersect(masked.Rect)
			words, err := closely.words(ctx, masked, side, lineHeight/float64(side.Dy()))
			if err != nil {
				return nil, err
			}
			if len(words) > 0 {
				more = append(more, side)
			}
		}
	}
	return more, nil
}

// hasStrokes reports whether box has as many sharp steps as three letters of its height would.
func hasStrokes(picture *image.Gray, box image.Rectangle) bool {
	var steps int
	for y := box.Min.Y; y < box.Max.Y; y++ {
		row := picture.Pix[y*picture.Stride:][box.Min.X:box.Max.X]
		for x := 1; x < len(row); x++ {
			if abs(int(row[x])-int(row[x-1])) >= 2*leastContrast {
				steps++
			}
		}
	}
	return steps >= 4*box.Dy()
}
