package dicom

import (
	"encoding/binary"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// Why [DataSet.Pixels] has no pixels to give.
var (
	ErrNoPixels = fault.New("no_pixels", "the instance has no pixel data",
		"use its attributes alone")
	ErrCompressed = fault.New("pixels_compressed", "the pixel data is compressed",
		"export the instance in an uncompressed transfer syntax")
	ErrPixelLayout = fault.New("pixel_layout", "the pixel data does not match its description",
		"export the instance again from its source")
)

// Pixels is an uncompressed image.
type Pixels struct {
	Rows, Columns, Frames, Samples     int
	BitsAllocated, BitsStored, HighBit int
	Signed, Float, Planar              bool
	Photometric                        string
	// Order is the byte order of each sample in Data.
	Order binary.ByteOrder
	// Data holds every frame, and no padding.
	Data *io.SectionReader
}

// IsPHI implements phi.Marker.
func (Pixels) IsPHI() {}

// PixelElement returns the element that holds the image, integer or floating-point, or nil.
func (d *DataSet) PixelElement() *Element {
	for _, t := range []tag.Tag{tag.PixelData, tag.FloatPixelData, tag.DoubleFloatPixelData} {
		if e := d.Get(t); !e.IsEmpty() {
			return e
		}
	}
	return nil
}

// Pixels returns the image, once it has checked that the data is as long as the
// attributes say. It reads nothing.
func (d *DataSet) Pixels() (*Pixels, error) {
	e := d.PixelElement()
	if e == nil {
		return nil, ErrNoPixels
	}
	if e.Encapsulated != nil {
		return nil, ErrCompressed
	}
	p, data := d.DescribePixels(), e.Data()
	if data.unknown {
		return nil, ErrUnknownSyntax
	}
	length, ok := p.length(data.Length)
	if !ok {
		return nil, ErrPixelLayout.With("bytes", data.Length)
	}
	if data.BigEndian && e.VR == OW && p.BitsAllocated <= 8 {
		data = data.swapped(2) // small samples are packed into words, low byte first
	}
	p.Order = binary.LittleEndian
	if data.BigEndian {
		p.Order = binary.BigEndian
	}
	p.Data = data.Slice(0, length).Open()
	return p, nil
}

// DescribePixels returns what the attributes say of the image, compressed or not. It checks nothing, and sets no Data.
func (d *DataSet) DescribePixels() *Pixels {
	number := func(t tag.Tag, absent int) int {
		if value, ok := d.Int(t); ok {
			return value
		}
		return absent
	}
	p := &Pixels{
		Rows: number(tag.Rows, 0), Columns: number(tag.Columns, 0),
		Frames: max(1, number(tag.NumberOfFrames, 1)), Samples: number(tag.SamplesPerPixel, 1),
		BitsAllocated: number(tag.BitsAllocated, 0),
		Signed:        number(tag.PixelRepresentation, 0) == 1,
		Planar:        number(tag.PlanarConfiguration, 0) == 1,
		Photometric:   d.Text(tag.PhotometricInterpretation),
	}
	p.BitsStored = number(tag.BitsStored, p.BitsAllocated)
	p.HighBit = number(tag.HighBit, p.BitsStored-1)
	if e := d.PixelElement(); e != nil && e.Tag != tag.PixelData {
		p.Float, p.BitsStored, p.HighBit = true, p.BitsAllocated, p.BitsAllocated-1
	}
	return p
}

// length returns the bytes that the frames take, if the description is sound and they fit in available.
func (p *Pixels) length(available int64) (int64, bool) {
	wholeBytes := p.BitsAllocated%8 == 0 && p.BitsAllocated <= 64
	if !wholeBytes && p.BitsAllocated != 1 || p.BitsStored < 1 || p.HighBit < p.BitsStored-1 || p.HighBit >= p.BitsAllocated {
		return 0, false
	}
	samples := p.Samples
	if samples == 3 && (p.Photometric == "YBR_FULL_422" || p.Photometric == "YBR_PARTIAL_422") {
		samples = 2 // two pixels share their chroma
	}
	bits := int64(1)
	for _, factor := range []int{p.Rows, p.Columns, p.Frames, samples, p.BitsAllocated} {
		if factor < 1 || int64(factor) > available*8/bits {
			return 0, false
		}
		bits *= int64(factor)
	}
	return (bits + 7) / 8, true
}
