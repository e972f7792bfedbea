package photo

import (
	"bytes"
	"image"
	"image/jpeg"
	"image/png"

	"golang.org/x/image/draw"
)

const derivativeQuality = 85

// editable returns a picture that can be painted on, with the same values.
func editable(picture image.Image) draw.Image {
	var blank draw.Image
	switch same := picture.(type) {
	case *image.Paletted: // it may have no black
		blank = image.NewNRGBA(picture.Bounds())
	case *image.CMYK, *image.YCbCr:
		blank = image.NewRGBA(picture.Bounds())
	case draw.Image:
		return same
	default:
		blank = image.NewNRGBA64(picture.Bounds())
	}
	draw.Draw(blank, blank.Bounds(), picture, picture.Bounds().Min, draw.Src)
	return blank
}

// turn returns the picture as a viewer shows it under this EXIF orientation.
func turn(stored image.Image, orientation int) image.Image {
	if orientation == 1 {
		return stored
	}
	from, size := editable(stored), stored.Bounds().Size()
	bounds := image.Rectangle{Max: size}
	if orientation >= 5 {
		bounds.Max = image.Pt(size.Y, size.X)
	}
	var to draw.RGBA64Image = image.NewRGBA(bounds)
	switch from.(type) {
	case *image.Gray16, *image.RGBA64, *image.NRGBA64:
		to = image.NewRGBA64(bounds)
	}
	source, _ := from.(image.RGBA64Image) // every picture of package image is one
	mirrored, flipped := orientation == 2 || orientation == 3 || orientation >= 7, orientation == 3 || orientation == 4 || orientation == 6 || orientation == 7
	for y := range bounds.Dy() {
		for x := range bounds.Dx() {
			at := image.Pt(x, y)
			if orientation >= 5 {
				at = image.Pt(y, x)
			}
			if mirrored {
				at.X = size.X - 1 - at.X
			}
			if flipped {
				at.Y = size.Y - 1 - at.Y
			}
			to.SetRGBA64(x, y, source.RGBA64At(at.X, at.Y))
		}
	}
	return to
}

// Mask returns the decoded picture with black boxes. It may paint on picture itself.
func Mask(picture image.Image, boxes []image.Rectangle) image.Image {
	masked := editable(picture)
	for _, box := range boxes {
		draw.Draw(masked, box, image.Black, image.Point{}, draw.Src)
	}
	return masked
}

// Lossless returns the decoded picture as a PNG file, in the photo's colours.
func (p *Photo) Lossless(picture image.Image) ([]byte, error) {
	var file bytes.Buffer
	if err := (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(&file, picture); err != nil {
		return nil, err
	}
	return assemblePNG(file.Bytes()[len(pngMagic):], p.colourChunks, p.exif.upright().encode(), p.rgbProfile()), nil
}

// Derive returns the decoded picture as a JPEG file whose longer side is at most side.
func (p *Photo) Derive(picture image.Image, side int) ([]byte, error) {
	size := picture.Bounds().Size()
	if longer := max(size.X, size.Y); longer > side {
		size = image.Pt(max(1, size.X*side/longer), max(1, size.Y*side/longer))
	}
	small := image.NewRGBA(image.Rectangle{Max: size})
	draw.Draw(small, small.Rect, image.White, image.Point{}, draw.Src)
	draw.BiLinear.Scale(small, small.Rect, picture, picture.Bounds(), draw.Over, nil)
	var file bytes.Buffer
	if err := jpeg.Encode(&file, small, &jpeg.Options{Quality: derivativeQuality}); err != nil {
		return nil, err
	}
	return assembleJPEG(file.Bytes()[len(jpegMagic):], p.exif.upright().encode(), p.rgbProfile()), nil
}
