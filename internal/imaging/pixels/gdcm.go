package pixels

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/confined"
)

const (
	gdcmProgram  = "gdcmconv"
	gdcmTimeout  = time.Minute
	gdcmOverhead = 512 << 20
	// gdcmCopies allows for a JPEG 2000 decoder, which keeps several 4-byte copies of each sample.
	gdcmCopies = 24
)

// gdcmCodec decodes the first frame, since only that tells which format GDCM gives.
func (im *Image) gdcmCodec(ctx context.Context, syntax dicom.Syntax, first []byte) (codec, error) {
	stored := im.Format
	decoded, err := runGDCM(ctx, stored, syntax, first)
	if err != nil {
		return nil, err
	}
	im.Format = decoded.Format
	last := bytes.Clone(first)
	return func(ctx context.Context, stream, into []byte) error {
		if !bytes.Equal(stream, last) {
			next, err := runGDCM(ctx, stored, syntax, stream)
			if err != nil {
				return err
			}
			decoded, last = next, append(last[:0], stream...)
		}
		if decoded.Format != im.Format {
			return ErrDamaged
		}
		return decoded.decode(ctx, 0, into)
	}, nil
}

// runGDCM hands over one frame and its format, and nothing else of the instance.
func runGDCM(ctx context.Context, f Format, syntax dicom.Syntax, stream []byte) (*Image, error) {
	asked := f
	if f.Photometric == Palette {
		asked.Photometric = Monochrome2 // indices decode as greys do, and need no table
	}
	data := new(dicom.DataSet).
		SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.7").SetText(tag.SOPInstanceUID, "2.25.1").
		Put(dicom.Element{Tag: tag.PixelData, VR: dicom.OB, Encapsulated: &dicom.Encapsulated{Fragments: []dicom.Bulk{dicom.BulkOf(stream)}}})
	asked.describeIn(data)
	var input bytes.Buffer
	if err := (&dicom.File{Data: data, Syntax: syntax}).Write(&input); err != nil {
		return nil, err
	}
	output, err := confined.Command{
		Program: gdcmProgram, Args: []string{"--raw", confined.InputPath, confined.OutputPath},
		Timeout: gdcmTimeout, Memory: gdcmOverhead + gdcmCopies*int64(f.frameBytes()), MaxOutput: 2*int64(f.frameBytes()) + 1<<20,
	}.Run(ctx, input.Bytes())
	switch {
	case errors.Is(err, confined.ErrMissing):
		return nil, ErrNoDecoder
	case errors.Is(err, confined.ErrFailed):
		return nil, ErrUnsupported.Because(err)
	case err != nil:
		return nil, err
	}
	file, err := dicom.Read(bytes.NewReader(output), int64(len(output)))
	if err != nil || file.Data.PixelElement() == nil || file.Data.PixelElement().Encapsulated != nil {
		return nil, ErrUnsupported
	}
	decoded := describe(file.Data)
	if decoded.Rows != f.Rows || decoded.Columns != f.Columns || decoded.Samples != f.Samples {
		return nil, ErrDamaged
	}
	switch decoded.Photometric {
	case "YBR_RCT", "YBR_ICT":
		decoded.Photometric = RGB // these name a step inside JPEG 2000, which decoding undoes
	case "YBR_FULL_422":
		if file.Data.PixelElement().Data().Length >= int64(decoded.frameBytes()) {
			decoded.Photometric = YBRFull
			decoded.describeIn(file.Data)
		}
	}
	if f.Photometric == Palette {
		decoded.Photometric = Palette
	}
	if err := decoded.checkSize(false); err != nil {
		return nil, err
	}
	return decoded, decoded.openNative(file.Data)
}
