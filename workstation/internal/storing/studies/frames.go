package studies

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"io"
	"math"

	"golang.org/x/sync/semaphore"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	viewingBytes = 1 << 30
	mostViewings = 32
	// A frame is in memory as it was stored, as it was decoded and as it is sent.
	copiesOfAFrame = 3
	// photoBytes stands for a photo, whose size is not known until it has been read.
	photoBytes = viewingBytes / 4
)

// viewing bounds the memory of all viewers together, and so their number.
var viewing = semaphore.NewWeighted(viewingBytes)

func weightOf(p *parsed.Capture) int64 {
	if p.IsPhoto() {
		return photoBytes
	}
	d := p.Data().DescribePixels()
	// In floating point, since a header may claim anything.
	bytes := copiesOfAFrame * float64(d.Rows) * float64(d.Columns) * float64(d.Samples) * float64(d.BitsAllocated) / 8
	return int64(min(max(bytes, viewingBytes/mostViewings), viewingBytes))
}

// WriteFrames decodes a capture's frames, from the first to the last, and gives each to w in one write: the
// length of a [wire.Frame] in four bytes, little-endian; its JSON; and the pixels. There is no way to ask for one frame.
func (l *Library) WriteFrames(ctx context.Context, capture catalog.Capture, w io.Writer) error {
	content, err := l.Open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	picture, err := parsed.Read(content, content.Size())
	if err != nil {
		return err
	}
	if !picture.HasPixels() {
		return dicom.ErrNoPixels
	}
	weight := weightOf(picture)
	if err := viewing.Acquire(ctx, weight); err != nil {
		return err
	}
	defer viewing.Release(weight)
	decoded, err := picture.Stream(ctx)
	if err != nil {
		return err
	}
	frame := decoded.NewFrame()
	record := make([]byte, 0, len(frame.Data)+1024)
	for index := range decoded.Frames {
		if err := decoded.Read(ctx, index, frame); err != nil {
			return err
		}
		if record, err = appendFrame(record[:0], describeFrame(picture.Data(), decoded, index), frame); err != nil {
			return err
		}
		if _, err := w.Write(record); err != nil {
			return err
		}
	}
	return nil
}

// The encodings of a [wire.Frame].
const (
	asUint8   rings.Code = "uint8"
	asUint16  rings.Code = "uint16"
	asInt16   rings.Code = "int16"
	asFloat32 rings.Code = "float32"
	asRGB     rings.Code = "rgb"
)

func encodingOf(format pixels.Format) rings.Code {
	switch {
	case format.Samples == 3 || format.Photometric == pixels.Palette:
		return asRGB
	case format.Float || format.BitsStored > 16:
		return asFloat32
	case format.Signed:
		return asInt16
	case format.BitsStored > 8:
		return asUint16
	}
	return asUint8
}

func appendFrame(record []byte, described wire.Frame, frame *pixels.Frame) ([]byte, error) {
	header, err := json.Marshal(described)
	record = append(binary.LittleEndian.AppendUint32(record, uint32(len(header))), header...)
	if _, ok := frame.Layout(); ok && (described.Encoding == asInt16 || described.Encoding == asUint16) {
		return appendWords(record, frame), err
	}
	rgb, values := make([]byte, 3*frame.Columns), make([]float64, frame.Columns)
	for y := range frame.Rows {
		if described.Encoding == asRGB {
			frame.ColourRow(rgb, y)
			record = append(record, rgb...)
		} else {
			frame.Row(values, y, 0)
			record = appendValues(record, described.Encoding, values)
		}
	}
	return record, err
}

func appendWords(record []byte, frame *pixels.Frame) []byte {
	if frame.BitsAllocated == 16 && frame.BitsStored == 16 {
		return append(record, frame.Data...)
	}
	row := make([]int16, frame.Columns)
	for y := range frame.Rows {
		frame.Unpack(row, y)
		record, _ = binary.Append(record, binary.LittleEndian, row) // it fails only on a type without a size
	}
	return record
}

func appendValues(record []byte, encoding rings.Code, values []float64) []byte {
	switch encoding {
	case asUint8:
		for _, value := range values {
			record = append(record, byte(value))
		}
	case asFloat32:
		for _, value := range values {
			record = binary.LittleEndian.AppendUint32(record, math.Float32bits(float32(value)))
		}
	default:
		for _, value := range values {
			record = binary.LittleEndian.AppendUint16(record, uint16(int32(value)))
		}
	}
	return record
}
