package pixels

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"image"
	"image/color"
	"image/jpeg"
)

// The markers of ITU-T T.81 that matter here.
const (
	markerBaseline    = 0xC0
	markerProgressive = 0xC2
	markerLossless    = 0xC3
	markerHuffman     = 0xC4
	markerRestart0    = 0xD0
	markerScan        = 0xDA
	markerInterval    = 0xDD
	markerJFIF        = 0xE0
	markerAdobe       = 0xEE
	markerJPEGLS      = 0xF7
)

// adobeSize ends with the byte that names the colour transform.
const adobeSize = 12

// nextSegment returns the marker segment at the start of stream, and what follows it.
func nextSegment(stream []byte) (marker byte, body, rest []byte, ok bool) {
	// Any number of fill bytes may come first, and the start marker has no length.
	for len(stream) >= 2 && stream[0] == 0xFF && (stream[1] == 0xFF || stream[1] == 0xD8) {
		if stream = stream[1:]; stream[0] == 0xD8 {
			stream = stream[1:]
		}
	}
	if len(stream) < 4 || stream[0] != 0xFF {
		return 0, nil, nil, false
	}
	end := 2 + int(binary.BigEndian.Uint16(stream[2:]))
	if end < 4 || end > len(stream) {
		return 0, nil, nil, false
	}
	return stream[1], stream[4:end], stream[end:], true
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
		case !ok, marker == markerScan && h.process == 0:
			return h, ErrDamaged
		case marker == markerScan:
			return h, nil
		case marker == markerJFIF && bytes.HasPrefix(body, []byte("JFIF")),
			marker == markerAdobe && bytes.HasPrefix(body, []byte("Adobe")) && len(body) >= adobeSize:
			h.declaresColour = true
		case marker == markerJPEGLS || marker&0xF0 == 0xC0 && (marker&3 != 0 || marker == markerBaseline):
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
	case header.process == markerLossless && !header.subsampled() && im.BitsAllocated >= 8 && im.BitsAllocated <= 16:
		if im.Rows*im.Columns*im.Samples/8 > len(first) {
			return nil, ErrDamaged // a sample takes at least a bit
		}
		return func(_ context.Context, stream, into []byte) error { return decodeLossless(im.Format, stream, into) }, nil
	case header.process > markerProgressive || header.precision != 8 || im.BitsAllocated != 8:
		return nil, errNotOurs
	}
	config, err := jpeg.DecodeConfig(bytes.NewReader(first))
	if err != nil {
		return nil, errNotOurs
	}
	// JPEG itself has no word for RGB, so where the stream is silent the header decides.
	isRGB := config.ColorModel == color.RGBAModel || im.Photometric == RGB && !header.declaresColour && !header.subsampled()
	if im.Samples == 3 {
		if im.Photometric, im.compressedAsYBR = RGB, !isRGB; !isRGB {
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
