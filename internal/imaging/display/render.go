package display

import (
	"image"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/wire"
)

// Render returns the frame as the viewer first shows it, a pixel for a pixel.
func (f Frame) Render() image.Image {
	bounds := image.Rect(0, 0, f.Columns, f.Rows)
	if f.Encoding != asRGB {
		picture := image.NewGray(bounds)
		f.shade(picture.Pix)
		f.trim(func(x, y int, level uint8) { picture.Pix[y*f.Columns+x] = level })
		return picture
	}
	picture, rgb := image.NewRGBA(bounds), make([]byte, 3*f.Columns)
	for y := range f.Rows {
		f.stored.ColourRow(rgb, y)
		for x := range f.Columns {
			copy(picture.Pix[picture.PixOffset(x, y):], []byte{rgb[3*x], rgb[3*x+1], rgb[3*x+2], 255})
		}
	}
	f.trim(func(x, y int, level uint8) { copy(picture.Pix[picture.PixOffset(x, y):], []byte{level, level, level}) })
	return picture
}

func (f Frame) shade(into []byte) {
	levelOf, row := f.levels(), make([]float64, f.Columns)
	for y := range f.Rows {
		f.row(row, y)
		for x, value := range row {
			var level uint8 // also for what is not a number
			if exact := levelOf(value*f.Slope + f.Intercept); exact > 0 {
				level = uint8(min(exact, 255) + 0.5)
			}
			if f.Inverted {
				level = 255 - level
			}
			if f.Curve != nil {
				level = f.Curve[level]
			}
			into[y*f.Columns+x] = level
		}
	}
}

// levels returns what takes a rescaled value to a level, which may be beyond 0 and 255.
func (f Frame) levels() func(float64) float64 {
	if t := f.Table; t != nil {
		return func(value float64) float64 { return float64(t.Levels[entryFor(value, t.First, len(t.Levels))]) }
	}
	var low, span float64
	if f.Window == nil {
		low, span = f.extent()
	} else {
		centre, width := f.Window[0], f.Window[1]
		if f.Function == sigmoid {
			return func(value float64) float64 { return 255 / (1 + math.Exp(-4*(value-centre)/width)) }
		}
		// DICOM's linear window is meant for whole numbers. A narrower one is taken exactly.
		if low, span = centre-width/2, width; f.Function != linearExact && width >= 2 {
			span--
		}
	}
	return func(value float64) float64 { return 255 * (value - low) / span }
}

// extent returns the lowest rescaled value, and how far the highest is from it.
func (f Frame) extent() (low, span float64) {
	low, high, row := math.Inf(1), math.Inf(-1), make([]float64, f.Columns)
	for y := range f.Rows {
		f.row(row, y)
		for _, value := range row {
			if value = value*f.Slope + f.Intercept; !math.IsNaN(value) && !math.IsInf(value, 0) {
				low, high = min(low, value), max(high, value)
			}
		}
	}
	if low >= high {
		return 0, 255
	}
	return low, high - low
}

// trim paints the shutter, and then the overlays.
func (f Frame) trim(paint func(x, y int, level uint8)) {
	for y := 0; f.Shutter != nil && y < f.Rows; y++ {
		for _, opening := range f.Shutter.Openings {
			edges, passed := crossings(opening, float64(y)+0.5), 0
			for x := range f.Columns {
				for passed < len(edges) && edges[passed] < float64(x)+0.5 {
					passed++
				}
				if passed%2 == 0 {
					paint(x, y, f.Shutter.Level)
				}
			}
		}
	}
	for _, overlay := range f.Overlays {
		left, top, width := overlay.Box[0], overlay.Box[1], overlay.Box[2]
		for y := max(top, 0); y < min(top+overlay.Box[3], f.Rows); y++ {
			for x := max(left, 0); x < min(left+width, f.Columns); x++ {
				if bit(overlay.Bits, (y-top)*width+x-left) {
					paint(x, y, overlay.Level)
				}
			}
		}
	}
}

// crossings returns where the sides of a polygon cross a height, from the left.
func crossings(polygon []wire.Point, y float64) (xs []float64) {
	for i, a := range polygon {
		if b := polygon[(i+1)%len(polygon)]; (a[1] < y) != (b[1] < y) {
			xs = append(xs, a[0]+(y-a[1])/(b[1]-a[1])*(b[0]-a[0]))
		}
	}
	slices.Sort(xs)
	return xs
}
