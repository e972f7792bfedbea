package pixels

import (
	"context"
	"image"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// outdated are the attributes that describe the pixel data as it was stored.
var outdated = []tag.Tag{
	tag.ExtendedOffsetTable, tag.ExtendedOffsetTableLengths, tag.EncapsulatedPixelDataValueTotalLength,
	tag.SmallestImagePixelValue, tag.LargestImagePixelValue, tag.SmallestPixelValueInSeries, tag.LargestPixelValueInSeries,
}

// Mask is [Image.MaskFrames] with the same boxes in every frame.
func (im *Image) Mask(ctx context.Context, file *dicom.File, boxes []image.Rectangle) error {
	return im.MaskFrames(ctx, file, func(int) []image.Rectangle { return boxes })
}

// MaskFrames makes file hold the image uncompressed, with each frame's boxes black,
// and a header that says so. Frames are decoded as the file is written.
func (im *Image) MaskFrames(ctx context.Context, file *dicom.File, boxesIn func(frame int) []image.Rectangle) error {
	if im.Photometric == YBRFull && im.BitsAllocated == 8 && im.BitsStored == 8 && !im.Signed {
		im = im.asRGB()
	}
	length := int64(im.Frames) * int64(im.frameBytes())
	if im.BitsAllocated == 1 {
		length = (length + 7) / 8
	}
	if length > MaxDecodedBytes {
		return ErrTooLarge.With("limit in bytes decoded", MaxDecodedBytes)
	}
	was := file.Data.PixelElement()
	element := dicom.Element{Tag: was.Tag, VR: was.VR, Bulk: &dicom.Bulk{Length: length, Source: &maskedFrames{
		frame: im.NewFrame(), index: -1,
		load: func(index int, into *Frame) error {
			err := im.Read(ctx, index, into)
			into.Blacken(boxesIn(index))
			return err
		},
	}}}
	if !im.Float {
		if element.VR = dicom.OW; im.BitsAllocated <= 8 {
			element.VR = dicom.OB
		}
	}
	for _, t := range append(outdated, tag.PixelData, tag.FloatPixelData, tag.DoubleFloatPixelData) {
		file.Data.Remove(t)
	}
	im.describeIn(file.Data.Put(element))
	file.Syntax = dicom.ExplicitLittle
	return nil
}

// Edited returns the image with each frame changed as soon as it is decoded.
func (im *Image) Edited(change func(index int, frame *Frame) error) *Image {
	edited := *im
	edited.decode = func(ctx context.Context, index int, into []byte) error {
		if err := im.decode(ctx, index, into); err != nil {
			return err
		}
		return change(index, &Frame{Image: im, Data: into})
	}
	return &edited
}

// asRGB is needed because most classes allow no other colour model once uncompressed.
func (im *Image) asRGB() *Image {
	converted := *im
	converted.Photometric = RGB
	converted.decode = func(ctx context.Context, index int, into []byte) error {
		err := im.decode(ctx, index, into)
		ybrToRGB(into)
		return err
	}
	return &converted
}

func (f Format) describeIn(data *dicom.DataSet) {
	data.SetInt(tag.Rows, f.Rows).SetInt(tag.Columns, f.Columns).SetInt(tag.SamplesPerPixel, f.Samples).
		SetText(tag.PhotometricInterpretation, f.Photometric).SetInt(tag.BitsAllocated, f.BitsAllocated)
	if f.Samples > 1 {
		data.SetInt(tag.PlanarConfiguration, 0)
	}
	if !f.Float {
		representation := 0
		if f.Signed {
			representation = 1
		}
		data.SetInt(tag.BitsStored, f.BitsStored).SetInt(tag.HighBit, f.HighBit).SetInt(tag.PixelRepresentation, representation)
	}
}

// maskedFrames is native pixel data that keeps one frame in memory, so it is quick to read in order.
type maskedFrames struct {
	frame *Frame
	index int
	load  func(index int, into *Frame) error
}

// from returns what is left of the frame that holds this byte of all the decoded frames.
func (m *maskedFrames) from(offset int64) ([]byte, error) {
	size := int64(len(m.frame.Data))
	if index := int(offset / size); index != m.index {
		m.index = -1
		if err := m.load(index, m.frame); err != nil {
			return nil, err
		}
		m.index = index
	}
	return m.frame.Data[offset%size:], nil
}

func (m *maskedFrames) ReadAt(p []byte, offset int64) (n int, err error) {
	if m.frame.BitsAllocated == 1 {
		return m.packBits(p, offset)
	}
	for n < len(p) {
		rest, err := m.from(offset + int64(n))
		if err != nil {
			return n, err
		}
		n += copy(p[n:], rest)
	}
	return n, nil
}

func (m *maskedFrames) packBits(p []byte, offset int64) (int, error) {
	clear(p)
	bits := min(8*int64(len(p)), int64(m.frame.Frames)*int64(len(m.frame.Data))-8*offset)
	for bit := int64(0); bit < bits; {
		rest, err := m.from(8*offset + bit)
		if err != nil {
			return 0, err
		}
		for ; len(rest) > 0 && bit < bits; rest, bit = rest[1:], bit+1 {
			p[bit/8] |= rest[0] & 1 << (bit % 8)
		}
	}
	return len(p), nil
}
