package studies

import (
	"bytes"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

func FuzzAnyHeaderGivesAFrameThatCanBeShown(f *testing.F) {
	region := new(dicom.DataSet).SetInt(tag.RegionLocationMaxX1, 1).SetInt(tag.PhysicalUnitsXDirection, centimetres).SetInt(tag.PhysicalUnitsYDirection, centimetres).
		SetFloat(tag.PhysicalDeltaX, 1).SetFloat(tag.PhysicalDeltaY, 1)
	for _, data := range []*dicom.DataSet{
		synthetic.CT.Image(1, 1).SetFloat(tag.WindowWidth, 400),
		synthetic.Ultrasound.Image(1, 1).SetItems(tag.SequenceOfUltrasoundRegions, region).SetFloat(tag.FrameTimeVector, 0, 40).SetInt(tag.PixelAspectRatio, 0, 1),
	} {
		file, err := synthetic.Encode(data.SetInt(tag.Rows, 1).SetInt(tag.Columns, 2).SetBytes(tag.PixelData, make([]byte, 4)))
		if err != nil {
			f.Fatal(err)
		}
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		file, err := dicom.Read(bytes.NewReader(content), int64(len(content)))
		if err != nil || file.Data.PixelElement() == nil || file.Data.PixelElement().Encapsulated != nil {
			return
		}
		image, err := pixels.Open(t.Context(), file)
		if err != nil {
			return
		}
		frame := describeFrame(file.Data, image, 0)
		if _, err := appendFrame(nil, frame, image.NewFrame()); err != nil || frame.Slope == 0 || frame.Aspect <= 0 || frame.Millis < 0 {
			t.Errorf("%+v: %v", frame, err)
		}
	})
}
