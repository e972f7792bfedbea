package dicomweb

import (
	"context"
	"io"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
)

const decodingBytes = 1 << 30

// decoding bounds the memory of all conversions together, and so their number.
var decoding = semaphore.NewWeighted(decodingBytes)

// alwaysLossy are JPEG's baseline and extended processes.
var alwaysLossy = []dicom.Syntax{"1.2.840.10008.1.2.4.50", "1.2.840.10008.1.2.4.51"}

// whileDecoding runs work once there is memory for it. Pixels that cannot be decoded give [ErrNotConverted].
func whileDecoding(ctx context.Context, file *dicom.File, work func() error) error {
	weight := pixels.ShareOfBudget(file.Data, decodingBytes)
	if err := decoding.Acquire(ctx, weight); err != nil {
		return err
	}
	defer decoding.Release(weight)
	if err := work(); !pixels.IsUndecodable(err) {
		return err
	}
	return ErrNotConverted
}

// TryDecoding returns [ErrNotConverted] unless a file's first frame can be decoded. It changes file.
func TryDecoding(ctx context.Context, file *dicom.File) error {
	return whileDecoding(ctx, file, func() error {
		if err := decompress(ctx, file); err != nil || file.Data.PixelElement() == nil {
			return err
		}
		_, err := io.CopyN(io.Discard, file.Data.PixelElement().Data().Open(), 1)
		return err
	})
}

// decompress makes file Explicit VR Little Endian, its icons included. Frames are decoded as it is written.
func decompress(ctx context.Context, file *dicom.File) error {
	stored := file.Syntax
	file.Syntax = dicom.ExplicitLittle
	if file.Data.PixelElement() != nil && slices.Contains(alwaysLossy, stored) {
		file.Data.SetText(tag.LossyImageCompression, "01") // since the syntax no longer says so
	}
	return decompressIn(ctx, file.Data, stored)
}

func decompressIn(ctx context.Context, data *dicom.DataSet, stored dicom.Syntax) error {
	for i := range data.Elements {
		for _, item := range data.Elements[i].Items {
			if err := decompressIn(ctx, item, stored); err != nil {
				return err
			}
		}
	}
	if element := data.PixelElement(); element == nil || element.Encapsulated == nil {
		return nil
	}
	// The decoder may go back to the file, so it has one that stays as it is stored.
	image, err := pixels.Open(ctx, &dicom.File{Data: &dicom.DataSet{Elements: slices.Clone(data.Elements)}, Syntax: stored})
	if err != nil {
		return err
	}
	if image.Surplus {
		return ErrNotConverted // the frames that the header does not count would be lost
	}
	return image.Mask(ctx, &dicom.File{Data: data}, nil)
}

// Instance sends a capture as it arrived. One without a file's preamble, or in another syntax, is written afresh.
func (p *Parts) Instance(ctx context.Context, content *io.SectionReader, stored, wanted dicom.Syntax) error {
	asItIs, err := dicom.HasPreamble(content, content.Size())
	if err != nil {
		return err
	}
	// GE's syntax is listed as the implicit one, which its pixels are only once they are written afresh.
	if asItIs = asItIs && stored == wanted; asItIs && wanted == dicom.ImplicitLittle {
		meta, err := dicom.ReadMeta(content, content.Size())
		if err != nil {
			return err
		}
		asItIs = dicom.Syntax(meta.Text(tag.TransferSyntaxUID)) != dicom.GEPrivate
	}
	send := func(write func(io.Writer) error) error {
		part, err := p.Next(DICOMType, wanted)
		if err != nil {
			return err
		}
		return write(part)
	}
	if asItIs {
		return send(func(part io.Writer) error {
			_, err := io.Copy(part, content)
			return err
		})
	}
	file, err := dicom.Read(content, content.Size())
	if err != nil {
		return err
	}
	if stored == wanted || isNative(stored) {
		file.Syntax = wanted
		return send(file.Write)
	}
	return whileDecoding(ctx, file, func() error {
		if err := decompress(ctx, file); err != nil {
			return err
		}
		return send(file.Write)
	})
}

func (p *Parts) decodedFrames(ctx context.Context, file *dicom.File, frames []int) error {
	return whileDecoding(ctx, file, func() error {
		decoded, err := pixels.Open(ctx, file)
		if err != nil {
			return err
		}
		into := decoded.NewFrame()
		for i := 0; i < len(frames) && err == nil; i++ {
			if err = decoded.Read(ctx, frames[i], into); err == nil {
				err = p.Bulk(dicom.BulkOf(packed(into)))
			}
		}
		return err
	})
}

// packed returns a frame's bytes, with single bits eight to a byte.
func packed(frame *pixels.Frame) []byte {
	if frame.BitsAllocated != 1 {
		return frame.Data
	}
	bits := make([]byte, (len(frame.Data)+7)/8)
	for i, bit := range frame.Data {
		bits[i/8] |= bit & 1 << (i % 8)
	}
	return bits
}
