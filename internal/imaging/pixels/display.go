package pixels

import (
	"image"
	"image/color"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/vector"
)

// A span is a range of stored values. The zero span is none.
type span struct{ low, high float64 }

func (s span) width() float64 { return s.high - s.low }

// readDisplay reads how stored values become what a viewer shows.
func (im *Image) readDisplay(data *dicom.DataSet) (err error) {
	models := []string{Monochrome1, Monochrome2, Palette}
	if im.Samples == 3 {
		models = []string{RGB, YBRFull}
	}
	if !slices.Contains(models, im.Photometric) || im.Float && (im.Samples == 3 || im.Photometric == Palette) {
		return ErrUnsupported
	}
	if im.Photometric == Palette {
		im.palette, err = readPalette(data, im.Signed)
		return err
	}
	slope, ok := data.Float(tag.RescaleSlope)
	if !ok || slope == 0 {
		slope = 1
	}
	im.inverted = im.Samples == 1 && (im.Photometric == Monochrome1) != (slope < 0)
	intercept, _ := data.Float(tag.RescaleIntercept)
	centre, _ := data.Float(tag.WindowCenter)
	if width, ok := data.Float(tag.WindowWidth); ok && width > 0 {
		centre, width = (centre-intercept)/slope, math.Abs(width/slope)
		im.window = span{centre - width/2, centre + width/2}
	}
	return nil
}

// Window returns the stored values that the header asks to be shown. They are equal if it does not say.
func (im *Image) Window() (low, high float64) { return im.window.low, im.window.high }

// levels returns the range of the finite values in the first channel.
func (f *Frame) levels() span {
	seen, _ := f.levelsAndPadding()
	return seen
}

// levelsAndPadding also returns the second-lowest value, since the lowest is often padding from far below the rest.
func (f *Frame) levelsAndPadding() (seen span, second float64) {
	if layout, ok := f.Layout(); ok {
		row := make([]int16, f.Columns)
		all := f.sum(row, vector.Nothing)
		rest := f.sum(row, vector.Span{First: all.Least, Last: all.Least})
		if rest.Count == 0 {
			rest = all
		}
		offset := float64(layout.Offset())
		return span{float64(all.Least) + offset, float64(all.Most) + offset}, float64(rest.Least) + offset
	}
	low, high, second := math.Inf(1), math.Inf(-1), math.Inf(1)
	row := make([]float64, f.Columns)
	for y := range f.Rows {
		f.Row(row, y, 0)
		for _, value := range row {
			switch {
			case value-value != 0: // not finite
				continue
			case value < low:
				low, second = value, low
			case value > low && value < second:
				second = value
			}
			if value > high {
				high = value
			}
		}
	}
	if low > high {
		return span{}, 0
	}
	return span{low, high}, min(second, high)
}

func (f *Frame) sum(row []int16, skip vector.Span) (all vector.Sums) {
	for y := range f.Rows {
		f.Unpack(row, y)
		all.Add(vector.Sum(row, skip))
	}
	return all
}

// Views returns the frame as 8-bit greys, in each of the ways that may make
// something visible: for colour, its strongest and its weakest channel; for
// grey, its whole range, then without its padding, then in its own window.
// The first view is much as a viewer shows it. The views in reuse are overwritten.
func (f *Frame) Views(reuse []*image.Gray) []*image.Gray {
	view := func(i int) *image.Gray {
		if i < cap(reuse) && reuse[:i+1][i] != nil {
			return reuse[:i+1][i]
		}
		return image.NewGray(f.Bounds())
	}
	if f.Samples == 3 || f.palette != nil {
		views := []*image.Gray{view(0), view(1)}
		if !f.splitColour(views[0].Pix, views[1].Pix) {
			return views[:1]
		}
		return views
	}
	seen, second := f.levelsAndPadding()
	spans := []span{seen}
	for _, narrower := range []span{{second, seen.high}, f.window} {
		// Fewer levels than this would only show noise.
		if width := narrower.width(); width < spans[len(spans)-1].width()/2 && (width >= 32 || f.Float && width > 0) {
			spans = append(spans, narrower)
		}
	}
	views := make([]*image.Gray, len(spans))
	for i, shown := range spans {
		views[i] = view(i)
		f.shade(views[i].Pix, seen, shown)
	}
	return views
}

// shade spreads shown over the greys. Every value of the frame is within seen.
func (f *Frame) shade(into []uint8, seen, shown span) {
	scale := 255 / shown.width()
	var flip uint8
	if f.inverted {
		flip = 0xFF
	}
	greyOf := func(value float64) uint8 {
		var grey uint8 // also for what is not a number
		if level := (value - shown.low) * scale; level >= 255 {
			grey = 255
		} else if level > 0 {
			grey = uint8(level + 0.5)
		}
		return grey ^ flip
	}
	if layout, ok := f.Layout(); ok {
		var greys [1 << 16]uint8
		for value := int(seen.low); value <= int(seen.high); value++ {
			greys[uint16(value-layout.Offset())] = greyOf(float64(value))
		}
		row := make([]int16, f.Columns)
		for y := range f.Rows {
			f.Unpack(row, y)
			shaded := into[y*f.Columns:][:len(row)]
			for x, sample := range row {
				shaded[x] = greys[uint16(sample)]
			}
		}
		return
	}
	row := make([]float64, f.Columns)
	for y := range f.Rows {
		f.Row(row, y, 0)
		for x, value := range row {
			into[y*f.Columns+x] = greyOf(value)
		}
	}
}

// splitColour reports whether any pixel has a colour that one view alone would miss.
func (f *Frame) splitColour(strongest, weakest []uint8) (coloured bool) {
	const tint = 32
	rgb := make([]uint8, 3*f.Columns)
	for y := range f.Rows {
		f.ColourRow(rgb, y)
		for x := range f.Columns {
			r, g, b := rgb[3*x], rgb[3*x+1], rgb[3*x+2]
			high, low := max(r, g, b), min(r, g, b)
			strongest[y*f.Columns+x], weakest[y*f.Columns+x] = high, low
			coloured = coloured || high-low > tint
		}
	}
	return coloured
}

// Picture returns the frame as a viewer would show it: in colour, or in its own window if that is narrow.
func (f *Frame) Picture() image.Image {
	if f.Samples == 1 && f.palette == nil {
		views := f.Views(nil)
		return views[len(views)-1]
	}
	picture, rgb := image.NewRGBA(f.Bounds()), make([]uint8, 3*f.Columns)
	for y := range f.Rows {
		f.ColourRow(rgb, y)
		for x := range f.Columns {
			picture.SetRGBA(x, y, color.RGBA{rgb[3*x], rgb[3*x+1], rgb[3*x+2], 0xFF})
		}
	}
	return picture
}

// ColourRow fills rgb with row y of a colour or palette frame, 8 bits a channel.
func (f *Frame) ColourRow(rgb []uint8, y int) {
	if f.Samples == 3 && f.BitsAllocated == 8 && f.BitsStored == 8 && !f.Signed {
		copy(rgb, f.Data[3*y*f.Columns:])
	} else {
		f.convertRow(rgb, y)
	}
	if f.Photometric == YBRFull {
		ybrToRGB(rgb)
	}
}

// ybrToRGB converts in place, by the equations of JFIF, to the nearest level.
func ybrToRGB(pixels []uint8) {
	const half = 1 << 15
	level := func(scaled int32) uint8 { return uint8(min(max(scaled>>16, 0), 255)) }
	for ; len(pixels) >= 3; pixels = pixels[3:] {
		y, cb, cr := int32(pixels[0])<<16+half, int32(pixels[1])-128, int32(pixels[2])-128
		pixels[0], pixels[1], pixels[2] = level(y+91881*cr), level(y-22554*cb-46802*cr), level(y+116130*cb)
	}
}

func (f *Frame) convertRow(rgb []uint8, y int) {
	floor, ceiling := f.Range()
	row := make([]float64, f.Columns)
	for channel := range f.Samples {
		f.Row(row, y, channel)
		for x, value := range row {
			if f.palette != nil {
				colour := f.palette.colour(int(value))
				copy(rgb[3*x:], colour[:])
			} else {
				rgb[3*x+channel] = uint8((value - floor) * 256 / (ceiling - floor + 1))
			}
		}
	}
}
