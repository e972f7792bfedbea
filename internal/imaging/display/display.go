// Package display works out how a DICOM image is meant to be shown (PS3.3 C.11 and PS3.4 N.2), and renders it.
// Whatever a file asks for that is not done here is named in [wire.Look].NotApplied.
package display

import (
	"cmp"
	"context"
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// The encodings of a [wire.Frame].
const (
	asUint8   rings.Code = "uint8"
	asUint16  rings.Code = "uint16"
	asInt16   rings.Code = "int16"
	asFloat32 rings.Code = "float32"
	asRGB     rings.Code = "rgb"
)

// softTissue is the window of a CT that names none. Its whole range would leave every organ the same grey.
var softTissue = []float64{40, 400}

// Frames are those of one capture. They are not safe for concurrent use.
type Frames struct {
	data    *dicom.DataSet
	image   *pixels.Image
	decoded *pixels.Frame
	tables  tables
	planes  []plane
	// common is what holds for every frame.
	common wire.Look
}

// A Frame is good until the next is read.
type Frame struct {
	wire.Frame
	stored *pixels.Frame
	// modality is nil unless a table takes the place of the slope and the intercept.
	modality *table
}

// Open reads what all frames share.
func Open(ctx context.Context, capture *parsed.Capture) (*Frames, error) {
	image, err := capture.Stream(ctx)
	if err != nil {
		return nil, err
	}
	f := &Frames{data: capture.Data(), image: image, decoded: image.NewFrame(), tables: tables{}}
	f.planes = readPlanes(f.data, &f.common)
	f.common.Shutter = readShutter(f.data, aspectOf(f.data, calibrate(f.data, image.Format, 0)), &f.common)
	f.common.Inverted = image.Photometric == pixels.Monochrome1
	if encodingOf(image.Format) != asRGB {
		f.tables.readPresentation(f.data, &f.common)
	}
	nameWhatIsLeft(f.data, &f.common)
	omitIf(&f.common, capture.HasOwnColours(), "Colour profile")
	omitIf(&f.common, capture.IsTiled() && image.Frames > 1, "Layout of the tiles")
	omitIf(&f.common, image.Surplus, "Pixel data beyond the last frame")
	return f, nil
}

// omitIf names something that is not applied.
func omitIf(look *wire.Look, present bool, name string) {
	if present && !slices.Contains(look.NotApplied, name) {
		look.NotApplied = append(slices.Clip(look.NotApplied), name)
	}
}

func nameWhatIsLeft(data *dicom.DataSet, look *wire.Look) {
	omitIf(look, len(data.Items(tag.MaskSubtractionSequence)) > 0, "Subtraction")
	omitIf(look, slices.ContainsFunc(data.Elements, func(e dicom.Element) bool { return e.Tag.IsCurve() }), "Curves")
	omitIf(look, data.Has(tag.RedPaletteColorLookupTableDescriptor) && data.Text(tag.PhotometricInterpretation) != pixels.Palette, "Colour palette")
}

// Count returns how many there are.
func (f *Frames) Count() int { return f.image.Frames }

// Read decodes the frame with this index, counted from 0.
func (f *Frames) Read(ctx context.Context, index int) (Frame, error) {
	if err := f.image.Read(ctx, index, f.decoded); err != nil {
		return Frame{}, err
	}
	data, format := f.data, f.image.Format
	frame := Frame{stored: f.decoded, Frame: wire.Frame{
		Frames: f.image.Frames, Rows: format.Rows, Columns: format.Columns, Encoding: encodingOf(format), Slope: 1, Look: f.common,
		Lossy: data.Text(tag.LossyImageCompression) == "01", Calibration: calibrate(data, format, index), Millis: frameTime(data, index),
	}}
	frame.Aspect = aspectOf(data, frame.Calibration)
	place(data, index, &frame.Frame)
	readSegments(data, index, &frame.Frame)
	for _, plane := range f.planes {
		if overlay, shown := plane.over(index, f.decoded); shown {
			frame.Overlays = append(frame.Overlays, overlay)
		}
	}
	if frame.Encoding != asRGB {
		f.readGreys(index, &frame)
	}
	return frame, nil
}

func (f *Frames) readGreys(index int, frame *Frame) {
	data := f.data
	rescale := slicestack.ForFrame(data, index, tag.PixelValueTransformationSequence)
	if item := rescale.Item(tag.ModalityLUTSequence); item != nil {
		frame.modality = f.tables.of(item, f.image.Signed)
		omitIf(&frame.Look, frame.modality == nil, "A damaged table of values")
	}
	lowest, _ := f.image.Range()
	if slope := number(rescale, tag.RescaleSlope); frame.modality != nil {
		frame.Encoding, lowest = asUint16, 0
	} else if slope != 0 {
		frame.Slope, frame.Intercept = slope, number(rescale, tag.RescaleIntercept)
		lowest = lowest*slope + frame.Intercept
		if kind := rescale.Text(tag.RescaleType); kind == "HU" || kind == "" && data.Text(tag.Modality) == "CT" {
			frame.Unit = "HU"
		}
	}
	omitIf(&frame.Look, data.Has(tag.RealWorldValueMappingSequence) || slicestack.ForFrame(data, index, tag.RealWorldValueMappingSequence) != data, "Real-world values")
	f.tables.readVOI(slicestack.ForFrame(data, index, tag.FrameVOILUTSequence), lowest < 0, &frame.Look)
	if frame.Window == nil && frame.Table == nil && frame.Unit == "HU" && lowest < 0 && !strings.Contains(data.Text(tag.ImageType), "LOCALIZER") {
		frame.Window = softTissue
	} else if frame.Window == nil && f.image.BitsStored == 1 {
		frame.Window = []float64{0.5, 1} // or a mask that is set throughout would be black
	}
}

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

// row fills into with the values of a grey row, which have yet to be rescaled.
func (f Frame) row(into []float64, y int) {
	f.stored.Row(into, y, 0)
	for x := 0; f.modality != nil && x < len(into); x++ {
		into[x] = float64(f.modality.entries[entryFor(into[x], f.modality.first, len(f.modality.entries))])
	}
}

// AppendValues appends the pixels in the frame's encoding.
func (f Frame) AppendValues(to []byte) []byte {
	to = slices.Grow(to, len(f.stored.Data))
	if _, ok := f.stored.Layout(); ok && f.modality == nil && (f.Encoding == asInt16 || f.Encoding == asUint16) {
		return appendWords(to, f.stored)
	}
	rgb, values := make([]byte, 3*f.Columns), make([]float64, f.Columns)
	for y := range f.Rows {
		if f.Encoding == asRGB {
			f.stored.ColourRow(rgb, y)
			to = append(to, rgb...)
		} else {
			f.row(values, y)
			to = appendNumbers(to, f.Encoding, values)
		}
	}
	return to
}

func appendWords(to []byte, frame *pixels.Frame) []byte {
	if frame.BitsAllocated == 16 && frame.BitsStored == 16 {
		return append(to, frame.Data...)
	}
	row := make([]int16, frame.Columns)
	for y := range frame.Rows {
		frame.Unpack(row, y)
		to, _ = binary.Append(to, binary.LittleEndian, row) // it fails only on a type without a size
	}
	return to
}

func appendNumbers(to []byte, encoding rings.Code, values []float64) []byte {
	switch encoding {
	case asUint8:
		for _, value := range values {
			to = append(to, byte(value))
		}
	case asFloat32:
		for _, value := range values {
			to = binary.LittleEndian.AppendUint32(to, math.Float32bits(float32(value)))
		}
	default:
		for _, value := range values {
			to = binary.LittleEndian.AppendUint16(to, uint16(int32(value)))
		}
	}
	return to
}

// Meaning returns the words of a code, or else the code itself.
func Meaning(code *dicom.DataSet) string {
	return cmp.Or(code.Text(tag.CodeMeaning), code.Text(tag.CodeValue), code.Text(tag.LongCodeValue))
}

// label bounds a name that is repeated with every frame.
func label(text string) string {
	const longest = 64
	return strings.ToValidUTF8(text[:min(len(text), longest)], "")
}
