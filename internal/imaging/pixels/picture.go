package pixels

import (
	"context"
	"image"
	"image/color"
	"image/draw"
)

// OfPicture returns a decoded photo as an image of one 8-bit RGB frame.
// What is transparent lies on grey, so that both light and dark marks show.
func OfPicture(picture image.Image) *Image {
	bounds := picture.Bounds()
	format := Format{Rows: bounds.Dy(), Columns: bounds.Dx(), Samples: 3, BitsAllocated: 8, BitsStored: 8, HighBit: 7, Photometric: RGB}
	return &Image{Format: format, Frames: 1, decode: func(_ context.Context, _ int, into []byte) error {
		row := image.NewRGBA(image.Rect(0, 0, bounds.Dx(), 1))
		for y := bounds.Min.Y; y < bounds.Max.Y; y++ {
			draw.Draw(row, row.Rect, image.NewUniform(color.Gray{Y: 128}), image.Point{}, draw.Src)
			draw.Draw(row, row.Rect, picture, image.Pt(bounds.Min.X, y), draw.Over)
			for x := range bounds.Dx() {
				into = into[copy(into, row.Pix[4*x:4*x+3]):]
			}
		}
		return nil
	}}
}
