// Package photo cleans JPEG and PNG files without recompressing them. It copies
// what decoding needs, and writes orientation and colour afresh. Whatever it does
// not know is left behind.
package photo

import (
	"bytes"
	"image"
	"image/jpeg"
	"image/png"
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// A Kind is a file format, named by its usual extension.
type Kind string

// The kinds of photo. HEIC can be shown, through [FromHEIC], and cannot be cleaned.
const (
	JPEG Kind = ".jpg"
	PNG  Kind = ".png"
	HEIC Kind = ".heic"
)

// ErrDamaged reports a photo that is cut short or breaks its format's rules.
var ErrDamaged = fault.New("photo_damaged", "the photo is cut short or damaged", "export or copy it again")

// Sniff returns the kind of photo that source holds, or "".
func Sniff(source io.ReaderAt) Kind {
	var buffer [12]byte
	n, _ := source.ReadAt(buffer[:], 0)
	switch head := string(buffer[:]); {
	case n < len(buffer):
	case strings.HasPrefix(head, jpegMagic+"\xFF"):
		return JPEG
	case strings.HasPrefix(head, pngMagic):
		return PNG
	case head[4:8] == "ftyp" && slices.Contains([]string{"heic", "heix", "hevc", "heim", "heis", "mif1", "msf1"}, head[8:]):
		return HEIC
	}
	return ""
}

// A Photo is a JPEG or PNG file, taken apart.
type Photo struct {
	Kind Kind
	// Dropped counts the segments or chunks that are not copied, and any data after the end.
	Dropped int

	size image.Point
	// colourChunks say how to show a PNG's values. body is what decoding needs.
	colourChunks, body []byte
	profile            []byte // ICC, cleaned
	exif               exif
}

// IsPHI implements phi.Marker.
func (Photo) IsPHI() {}

// Parse reads a JPEG or PNG file, keeping the EXIF fields that are named. It does not decode the pixels.
func Parse(file []byte, retain []string) (*Photo, error) {
	p := &Photo{Kind: Sniff(bytes.NewReader(file))}
	var err error
	switch p.Kind {
	case JPEG:
		err = p.parseJPEG(file)
	case PNG:
		err = p.parsePNG(file)
	default:
		err = ErrDamaged
	}
	if err != nil {
		return nil, err
	}
	p.exif.keepOnly(retain)
	return p, nil
}

func (p *Photo) setSize(width, height int) error {
	switch {
	case width < 1 || height < 1:
		return ErrDamaged
	case height > pixels.MaxFramePixels/width:
		return pixels.ErrTooLarge.With("limit in pixels a frame", pixels.MaxFramePixels)
	}
	p.size = image.Pt(width, height)
	return nil
}

// Size returns the width and the height of the picture, upright.
func (p *Photo) Size() image.Point {
	const firstOnItsSide = 5
	if p.exif.orientation() >= firstOnItsSide {
		return image.Pt(p.size.Y, p.size.X)
	}
	return p.size
}

// Clean returns the file with the same pixels, orientation and colour, and nothing else.
func (p *Photo) Clean() []byte {
	if p.Kind == JPEG {
		return assembleJPEG(p.body, p.exif.encode(), p.profile)
	}
	return assemblePNG(p.body, p.colourChunks, p.exif.encode(), p.profile)
}

// Decode returns the picture, upright.
func (p *Photo) Decode() (image.Image, error) {
	decode := png.Decode
	if p.Kind == JPEG {
		decode = jpeg.Decode
	}
	picture, err := decode(bytes.NewReader(p.Clean()))
	if err != nil {
		return nil, pixels.ErrUnsupported
	}
	return turn(picture, p.exif.orientation()), nil
}
