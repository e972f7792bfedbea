package pixels

import (
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/jpeg2000"
	"github.com/ringfence/ringfence/internal/imaging/jpegls"
)

// A streamDecoder is for a compression whose streams state their own format, which the header may contradict.
type streamDecoder struct {
	// format returns what a stream decodes to, under a header that says stored.
	format func(stored Format, stream []byte) (Format, error)
	decode func(ctx context.Context, stream, into []byte, sampleBytes int) error
}

var (
	jpegLSDecoder   = streamDecoder{jpegLSFormat, jpegls.Decode}
	jpeg2000Decoder = streamDecoder{jpeg2000Format, jpeg2000.Decode}
)

func jpegLSFormat(f Format, stream []byte) (Format, error) {
	h, err := jpegls.ReadHeader(stream)
	if err != nil {
		return f, err
	}
	return f.holding(h.Width, h.Height, h.Components, h.Precision)
}

func jpeg2000Format(f Format, stream []byte) (Format, error) {
	h, err := jpeg2000.ReadHeader(stream)
	if err != nil {
		return f, err
	}
	// As in GDCM, the stream decides the depth, unless the two disagree on the sign alone.
	switch allocated := (h.Precision + 7) &^ 7; {
	case allocated != f.BitsAllocated:
		f.BitsAllocated, f.BitsStored, f.Signed = allocated, h.Precision, h.Signed
	case h.Signed == f.Signed:
		f.BitsStored = h.Precision
	}
	return f.holding(h.Width, h.Height, h.Components, h.Precision)
}

// holding refuses a stream of another size than f, before any decoder allocates for it.
func (f Format) holding(columns, rows, samples, precision int) (Format, error) {
	if columns != f.Columns || rows != f.Rows || samples != f.Samples {
		return f, ErrDamaged
	}
	if f.Float || (precision+7)&^7 != f.BitsAllocated {
		return f, errNotOurs
	}
	switch f.Photometric {
	case "YBR_RCT", "YBR_ICT":
		f.Photometric = RGB // these name a step inside JPEG 2000, which decoding undoes
	case "YBR_FULL_422":
		f.Photometric = YBRFull
	}
	f.HighBit = f.BitsStored - 1
	return f, nil
}

// streamCodec takes the image's format from its first frame. An option that shows only
// further into a stream, or in a later frame, sends that frame alone to GDCM.
func (im *Image) streamCodec(d streamDecoder, syntax dicom.Syntax, first []byte) (codec, error) {
	stored := im.Format
	format, err := d.format(stored, first)
	if err != nil {
		return nil, ourError(err)
	}
	im.Format = format
	if err := im.checkSize(true); err != nil {
		return nil, err
	}
	return func(ctx context.Context, stream, into []byte) error {
		found, err := d.format(stored, stream)
		if err == nil && found != format {
			return ErrDamaged
		}
		if err == nil {
			err = d.decode(ctx, stream, into, format.sampleBytes())
		}
		if err = ourError(err); !errors.Is(err, errNotOurs) {
			return err
		}
		decoded, err := runGDCM(ctx, stored, syntax, stream)
		if err != nil {
			return err
		}
		if decoded.Format != format {
			return ErrDamaged
		}
		return decoded.decode(ctx, 0, into)
	}, nil
}

func ourError(err error) error {
	switch {
	case errors.Is(err, jpegls.ErrDamaged), errors.Is(err, jpeg2000.ErrDamaged):
		return ErrDamaged
	case errors.Is(err, jpegls.ErrUnsupported), errors.Is(err, jpeg2000.ErrUnsupported):
		return errNotOurs
	}
	return err
}
