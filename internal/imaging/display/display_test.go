package display

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"image"
	"reflect"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

func item() *dicom.DataSet { return new(dicom.DataSet) }

func words(values ...uint16) []byte { return Must(binary.Append(nil, binary.LittleEndian, values)) }

// row returns an MR image of one row.
func row(values ...uint16) *dicom.DataSet {
	return synthetic.MR.Image(1, 1).SetInt(tag.Rows, 1).SetInt(tag.Columns, len(values)).SetBytes(tag.PixelData, words(values...))
}

func lookup(first, bits uint16, entries ...uint16) *dicom.DataSet {
	return item().Put(dicom.Element{Tag: tag.LUTDescriptor, VR: dicom.US, Value: words(uint16(len(entries)), first, bits)}).
		Put(dicom.Element{Tag: tag.LUTData, VR: dicom.OW, Value: words(entries...)})
}

func windowed(data *dicom.DataSet, centre, width float64) *dicom.DataSet {
	return data.SetFloat(tag.WindowCenter, centre).SetFloat(tag.WindowWidth, width)
}

// overlaid adds a plane of one row, which starts at a column counted from 1.
func overlaid(data *dicom.DataSet, column, width int, bits ...byte) *dicom.DataSet {
	data.SetInt(tag.OverlayRows, 1).SetInt(tag.OverlayColumns, width).SetInt(tag.OverlayOrigin, 1, column)
	if bits != nil {
		data.Put(dicom.Element{Tag: tag.OverlayData, VR: dicom.OW, Value: bits})
	}
	return data
}

func frameOf(t *testing.T, data *dicom.DataSet, syntax dicom.Syntax, index int) Frame {
	var file bytes.Buffer
	Must(0, (&dicom.File{Data: data, Syntax: syntax}).Write(&file))
	return Must(Must(Open(t.Context(), Must(parsed.Read(bytes.NewReader(file.Bytes()), int64(file.Len()))))).Read(t.Context(), index))
}

func TestEachStepOfThePipelineInEverySyntax(t *testing.T) {
	ct := func(values ...uint16) *dicom.DataSet {
		return row(values...).SetText(tag.Modality, "CT").SetFloat(tag.RescaleSlope, 1).SetFloat(tag.RescaleIntercept, -1024)
	}
	twoFrames := func() *dicom.DataSet {
		return row(0, 0, 0, 0, 0, 0).SetInt(tag.Columns, 3).SetInt(tag.NumberOfFrames, 2)
	}
	for name, c := range map[string]struct {
		data    *dicom.DataSet
		frame   int
		want    []byte
		leftOut string
	}{
		"no window":                     {data: row(10, 11, 12), want: []byte{0, 128, 255}},
		"a CT with no window":           {data: ct(0, 864, 1064, 1263, 4000), want: []byte{0, 0, 128, 255, 255}},
		"a scout with no window":        {data: ct(0, 2000, 4000).SetText(tag.ImageType, "ORIGINAL", "PRIMARY", "LOCALIZER"), want: []byte{0, 128, 255}},
		"a linear window":               {data: windowed(row(0, 1, 2, 3), 2, 4), want: []byte{0, 85, 170, 255}},
		"an exact one":                  {data: windowed(row(0, 1, 2, 3), 2, 4).SetText(tag.VOILUTFunction, "LINEAR_EXACT"), want: []byte{0, 64, 128, 191}},
		"a sigmoid":                     {data: windowed(row(0, 50, 100, 200), 100, 100).SetText(tag.VOILUTFunction, "SIGMOID"), want: []byte{5, 30, 128, 250}},
		"a table before a window":       {data: windowed(row(0, 5, 6, 9), 2, 4).SetItems(tag.VOILUTSequence, lookup(5, 12, 4095, 1024, 0)), want: []byte{255, 255, 64, 0}},
		"a table from below zero":       {data: ct(1022, 1023, 1024).SetItems(tag.VOILUTSequence, lookup(0xFFFE, 8, 10, 20, 30)), want: []byte{10, 20, 30}},
		"a table of values":             {data: windowed(row(0, 1, 2), 128, 256).SetItems(tag.ModalityLUTSequence, lookup(0, 16, 200, 7, 900)), want: []byte{200, 7, 255}},
		"inverse":                       {data: row(0, 9).SetText(tag.PresentationLUTShape, "INVERSE"), want: []byte{255, 0}},
		"inverse, said twice":           {data: row(0, 9).SetText(tag.PresentationLUTShape, "INVERSE").SetText(tag.PhotometricInterpretation, "MONOCHROME1"), want: []byte{255, 0}},
		"a last curve":                  {data: row(0, 1, 2).SetItems(tag.PresentationLUTSequence, lookup(0, 8, 9, 40, 50)), want: []byte{9, 40, 50}},
		"an overlay from off the image": {data: overlaid(row(0, 0, 0), 0, 10, 0b1011, 0), want: []byte{255, 0, 255}},
		"an overlay in a spare bit":     {data: overlaid(row(0, 1<<14, 0), 1, 3).SetInt(tag.OverlayBitsAllocated, 16).SetInt(tag.OverlayBitPosition, 14), want: []byte{0, 255, 0}},
		"an overlay's second frame":     {data: overlaid(twoFrames(), 1, 3, 0b100_001, 0).SetInt(tag.NumberOfFramesInOverlay, 2), frame: 1, want: []byte{0, 0, 255}},
		"an overlay of another frame":   {data: overlaid(twoFrames(), 1, 3, 0b111, 0).SetInt(tag.NumberOfFramesInOverlay, 1).SetInt(tag.ImageFrameOrigin, 2), want: []byte{0, 0, 0}},
		"an overlay that is cut short":  {data: overlaid(row(0, 0), 1, 99, 0xFF, 0xFF), want: []byte{255, 255}, leftOut: "The end of an overlay"},
		"a table that is cut short":     {data: row(0, 9).SetItems(tag.VOILUTSequence, lookup(0, 16, 1, 2).Put(dicom.Element{Tag: tag.LUTData, VR: dicom.OW, Value: words(1)})), want: []byte{0, 255}, leftOut: "A damaged table of greys"},
		"subtraction":                   {data: row(0, 9).SetItems(tag.MaskSubtractionSequence, item()), want: []byte{0, 255}, leftOut: "Subtraction"},
		"a shutter without its edges":   {data: row(0, 9).SetText(tag.ShutterShape, "RECTANGULAR"), want: []byte{0, 255}, leftOut: "A damaged shutter"},
		"a bitmap shutter":              {data: overlaid(row(9, 9), 1, 2, 1, 0).SetText(tag.ShutterShape, "BITMAP").SetInt(tag.ShutterOverlayGroup, 0x6000), want: []byte{0, 9}},
		"a rectangle and a circle at once": {data: row(9, 9, 9, 9, 9, 9).SetText(tag.ShutterShape, "RECTANGULAR", "CIRCULAR").SetInt(tag.ShutterPresentationValue, 0x2000).
			SetInt(tag.ShutterLeftVerticalEdge, 2).SetInt(tag.ShutterRightVerticalEdge, 6).SetInt(tag.ShutterUpperHorizontalEdge, 1).SetInt(tag.ShutterLowerHorizontalEdge, 1).
			SetInt(tag.CenterOfCircularShutter, 0, 1).SetInt(tag.RadiusOfCircularShutter, 4), want: []byte{32, 9, 9, 9, 32, 32}},
	} {
		for _, syntax := range []dicom.Syntax{dicom.ImplicitLittle, dicom.ExplicitLittle, dicom.ExplicitBig} {
			frame := frameOf(t, c.data, syntax, c.frame)
			if got, _ := frame.Render().(*image.Gray); !bytes.Equal(got.Pix, c.want) || append(frame.NotApplied, "")[0] != c.leftOut {
				t.Errorf("%s in %s: %v without %q", name, syntax, got.Pix, frame.NotApplied)
			}
		}
	}
}

func TestAMammogramSaysItsSideItsViewAndWhichWayItFaces(t *testing.T) {
	frame := frameOf(t, synthetic.Mammography.Image(1, 1).SetText(tag.ImageLaterality, "R").SetText(tag.PatientOrientation, "P", "FL").
		SetItems(tag.ViewCodeSequence, synthetic.Code("399368009", "SCT", "medio-lateral oblique")), dicom.ExplicitLittle, 0)
	if frame.Side != "Right" || frame.View != "medio-lateral oblique" || !slices.Equal(frame.Facing, []string{"P", "F"}) {
		t.Errorf("got %+v", frame.Frame)
	}
}

// state windows one image in two ways by frame, and writes on the top left of a turned display.
func state() *dicom.DataSet {
	first, second := synthetic.CT.Image(1, 1), synthetic.CT.Image(1, 2)
	return item().SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.11.1").SetText(tag.SOPInstanceUID, "2.25.1").SetInt(tag.ImageRotation, 90).
		SetItems(tag.ReferencedSeriesSequence, item().SetItems(tag.ReferencedImageSequence, synthetic.Reference(first), synthetic.Reference(second))).
		SetItems(tag.SoftcopyVOILUTSequence, windowed(item(), 1, 2).SetItems(tag.ReferencedImageSequence, synthetic.Reference(first).SetInt(tag.ReferencedFrameNumber, 3)), windowed(item(), 5, 6)).
		SetItems(tag.DisplayedAreaSelectionSequence, item().SetInt(tag.DisplayedAreaTopLeftHandCorner, 11, 60).SetInt(tag.DisplayedAreaBottomRightHandCorner, 30, 21)).
		SetItems(tag.GraphicAnnotationSequence, item().SetItems(tag.GraphicObjectSequence, item().SetText(tag.GraphicType, "CIRCLE")).SetItems(tag.TextObjectSequence,
			item().SetText(tag.UnformattedTextValue, "Here").SetText(tag.BoundingBoxAnnotationUnits, "DISPLAY").SetFloat(tag.BoundingBoxTopLeftHandCorner, 0, 0)))
}

func TestAPresentationStateIsSortedByImageAndFrame(t *testing.T) {
	got, leftOut := Presentation(state())
	arranged := func(window []float64, images ...wire.Source) wire.Arrangement {
		return wire.Arrangement{
			Images: images, Look: wire.Look{Window: window, NotApplied: leftOut}, Turns: 1, Area: []float64{10, 20, 20, 40},
			Graphics: []wire.Graphic{{Points: []wire.Point{{10, 60}}, Text: "Here"}},
		}
	}
	const uid = synthetic.UIDRoot + ".1.1.1."
	want := []wire.Arrangement{arranged([]float64{1, 2}, wire.Source{UID: uid + "1", Frames: []int{3}}), arranged([]float64{5, 6}, wire.Source{UID: uid + "1"}, wire.Source{UID: uid + "2"})}
	if !reflect.DeepEqual(got.Arrangements, want) || !slices.Equal(leftOut, []string{"An annotation that cannot be placed"}) {
		t.Errorf("got %+v", got)
	}
}

func FuzzAnyHeaderGivesAFrameThatCanBeShown(f *testing.F) {
	region := item().SetInt(tag.RegionLocationMaxX1, 1).SetInt(tag.PhysicalUnitsXDirection, centimetres).SetInt(tag.PhysicalUnitsYDirection, centimetres).
		SetFloat(tag.PhysicalDeltaX, 1).SetFloat(tag.PhysicalDeltaY, 1)
	for _, data := range []*dicom.DataSet{
		windowed(overlaid(row(1, 2), 1, 2, 1, 0), 2, 4).SetItems(tag.ModalityLUTSequence, lookup(0, 16, 1, 2)).SetItems(tag.VOILUTSequence, lookup(0, 8, 1, 2)),
		row(1, 2).SetText(tag.ShutterShape, "POLYGONAL").SetInt(tag.VerticesOfThePolygonalShutter, 1, 1, 5, 5, 1, 5).SetItems(tag.SegmentSequence, item().SetInt(tag.SegmentNumber, 0)),
		row(1, 2).SetItems(tag.SequenceOfUltrasoundRegions, region).SetFloat(tag.FrameTimeVector, 0, 40).SetInt(tag.PixelAspectRatio, 0, 1), state(),
	} {
		f.Add(Must(synthetic.Encode(data)))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		capture := Must(parsed.Read(bytes.NewReader(content), int64(len(content))))
		presentation, _ := Presentation(capture.Data())
		Must(json.Marshal(presentation))
		if element := capture.Data().PixelElement(); element == nil || element.Encapsulated != nil {
			return
		}
		frames, err := Open(t.Context(), capture)
		if err != nil {
			return
		}
		frame := Must(frames.Read(t.Context(), 0))
		if _, err := json.Marshal(frame.Frame); err != nil || frame.Slope == 0 || frame.Aspect <= 0 || frame.Millis < 0 || frame.Render().Bounds().Dx() != frame.Columns {
			t.Errorf("%+v: %v", frame.Frame, err)
		}
	})
}
