package pixels

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"image"
	"image/color"
	"image/jpeg"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
)

// adobeSize ends with the byte that names the colour transform.
const adobeSize = 12

// nextSegment passes over fill bytes and start markers, which have no length.
func nextSegment(stream []byte) (marker byte, body, rest []byte, ok bool) {
	for started := true; started; {
		stream, started = bytes.CutPrefix(jpegseg.SkipFill(stream), []byte{0xFF, jpegseg.StartOfImage})
	}
	return jpegseg.Cut(stream)
}

// A jpegHeader is what comes before the first scan.
type jpegHeader struct {
	process    byte
	precision  int
	components []byte // each one's id, sampling and table
	// declaresColour says that a JFIF or Adobe segment settles the colour model.
	declaresColour bool
}

func (h jpegHeader) subsampled() bool {
	return len(h.components) == 9 && (h.components[1] != h.components[4] || h.components[1] != h.components[7])
}

// readJPEGHeader refuses a stream of another size than f, before any decoder allocates for it.
func readJPEGHeader(f Format, stream []byte) (h jpegHeader, err error) {
	for {
		marker, body, rest, ok := nextSegment(stream)
		switch stream = rest; {
		case !ok, marker == jpegseg.Scan && h.process == 0:
			return h, ErrDamaged
		case marker == jpegseg.Scan:
			return h, nil
		case marker == jpegseg.JFIF && bytes.HasPrefix(body, []byte("JFIF")),
			marker == jpegseg.Adobe && bytes.HasPrefix(body, []byte("Adobe")) && len(body) >= adobeSize:
			h.declaresColour = true
		case marker == jpegseg.JPEGLS || jpegseg.IsFrame(marker):
			if len(body) != 6+3*f.Samples || h.process != 0 || int(body[5]) != f.Samples ||
				int(binary.BigEndian.Uint16(body[1:])) != f.Rows || int(binary.BigEndian.Uint16(body[3:])) != f.Columns {
				return h, ErrDamaged
			}
			h.process, h.precision, h.components = marker, int(body[0]), body[6:]
		}
	}
}

func (im *Image) jpegCodec(first []byte) (codec, error) {
	header, err := readJPEGHeader(im.Format, first)
	if err != nil {
		return nil, err
	}
	// Decoded samples start at bit 0, wherever the header says the encoder found them.
	im.HighBit = im.BitsStored - 1
	switch {
	case header.process == jpegseg.Lossless && !header.subsampled() && im.BitsAllocated >= 8 && im.BitsAllocated <= 16:
		if im.Rows*im.Columns*im.Samples/8 > len(first) {
			return nil, ErrDamaged // a sample takes at least a bit
		}
		return func(_ context.Context, stream, into []byte) error { return decodeLossless(im.Format, stream, into) }, nil
	case header.process > jpegseg.Progressive || header.precision != 8 || im.BitsAllocated != 8:
		return nil, errNotOurs
	}
	config, err := jpeg.DecodeConfig(bytes.NewReader(first))
	if err != nil {
		return nil, errNotOurs
	}
	// JPEG itself has no word for RGB, so where the stream is silent the header decides.
	isRGB := config.ColorModel == color.RGBAModel || im.Photometric == RGB && !header.declaresColour && !header.subsampled()
	if im.Samples == 3 {
		if im.Photometric = RGB; !isRGB {
			im.Photometric = YBRFull
		}
	}
	return func(_ context.Context, stream, into []byte) error { return decodeDCT(im.Format, stream, into) }, nil
}

// decodeDCT leaves the components in the stream's own colour model.
func decodeDCT(f Format, stream, into []byte) error {
	if _, err := readJPEGHeader(f, stream); err != nil {
		return err
	}
	decoded, err := jpeg.Decode(bytes.NewReader(stream))
	if _, unsupported := errors.AsType[jpeg.UnsupportedError](err); unsupported {
		return ErrUnsupported
	}
	if err != nil {
		return ErrDamaged
	}
	for y := range f.Rows {
		row := into[y*f.Columns*f.Samples:][:f.Columns*f.Samples]
		switch picture := decoded.(type) {
		case *image.Gray:
			copy(row, picture.Pix[y*picture.Stride:])
		case *image.RGBA:
			for x := range f.Columns {
				copy(row[3*x:3*x+3], picture.Pix[y*picture.Stride+4*x:])
			}
		case *image.YCbCr:
			for x, luma := range picture.Y[y*picture.YStride:][:f.Columns] {
				chroma := picture.COffset(x, y)
				row[3*x], row[3*x+1], row[3*x+2] = luma, picture.Cb[chroma], picture.Cr[chroma]
			}
		default:
			return ErrUnsupported
		}
	}
	return nil
}
