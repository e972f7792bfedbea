package viewing

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/image/font"
	"golang.org/x/image/font/basicfont"
	"golang.org/x/image/math/fixed"

	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

const (
	chestSide, chestSlices, chestSpacing = synthetic.ChestSide, synthetic.ChestSlices, synthetic.ChestSpacing
	echoSide                             = 320

	markup = `<img src=x onerror=alert(1)><b>&amp;"'</b>`
)

// writeClinic writes enough patients for a release, and the studies that the pages are tested on.
func writeClinic(dir string) {
	var all []*dicom.DataSet
	for slice := 1; slice <= chestSlices; slice++ {
		all = append(all, synthetic.Chest(1, slice))
	}
	for patient := 3; patient < 16; patient++ {
		all = append(all, synthetic.CT.Image(patient, 1))
	}
	all = append(all, echo(), synthetic.Photograph.Image(4, 1),
		synthetic.MR.Image(20, 1).SetText(tag.PatientName, markup).SetText(tag.StudyDescription, markup).SetText(tag.SeriesDescription, markup),
		synthetic.MR.Image(3, 1).SetText(tag.PatientID, synthetic.NameMarker+"-99999"))
	for i, data := range all {
		Must(0, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), Must(synthetic.Encode(data)), 0o600))
	}
}

// echo draws a short cine of a fan of speckle, with a name above it, and a white label around the pixel 30,290 that no detector takes for text.
func echo() *dicom.DataSet {
	const frames = 3
	var pixels []byte
	dice := rand.New(rand.NewPCG(2, 2))
	for frame := range frames {
		picture := image.NewGray(image.Rect(0, 0, echoSide, echoSide))
		for i := range picture.Pix {
			x, y := float64(i%echoSide-echoSide/2), float64(i/echoSide-40)
			switch chamber := math.Hypot(x/1.2, (y-150)/1.6) / float64(30+3*frame); {
			case math.Abs(x+130) < 16 && math.Abs(y-250) < 12:
				picture.Pix[i] = 255
			case math.Abs(x) < 0.7*y && math.Hypot(x, y) < 250:
				picture.Pix[i] = uint8(min(chamber*chamber*chamber*chamber, 1+1/chamber) * (35 + 30*dice.Float64()))
			}
		}
		(&font.Drawer{Dst: picture, Src: image.White, Face: basicfont.Face7x13, Dot: fixed.P(10, 20)}).DrawString(synthetic.NameMarker + " PATIENT002  1947-03-15")
		pixels = append(pixels, picture.Pix...)
	}
	region := new(dicom.DataSet).SetInt(tag.RegionLocationMaxX1, echoSide-1).SetInt(tag.RegionLocationMaxY1, echoSide-1).
		SetInt(tag.PhysicalUnitsXDirection, 3).SetInt(tag.PhysicalUnitsYDirection, 3).SetFloat(tag.PhysicalDeltaX, 0.05).SetFloat(tag.PhysicalDeltaY, 0.05)
	return synthetic.Ultrasound.Image(2, 1).SetItems(tag.SequenceOfUltrasoundRegions, region).
		SetInt(tag.Rows, echoSide).SetInt(tag.Columns, echoSide).SetInt(tag.NumberOfFrames, frames).SetFloat(tag.FrameTime, 50).
		SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).SetText(tag.StudyDescription, "Echocardiogram").SetBytes(tag.PixelData, pixels)
}

// swatch returns a PNG file of 8 by 8 pixels, whose red is 200.
func swatch() []byte {
	picture, file := image.NewPaletted(image.Rect(0, 0, 8, 8), color.Palette{color.RGBA{200, 120, 90, 255}}), new(bytes.Buffer)
	Must(0, png.Encode(file, picture))
	return file.Bytes()
}

// vitals returns a window of 30 seconds of readings.
func vitals() []byte {
	window := []byte(readings.WindowPrefix)
	for second := range 30 {
		message := fmt.Sprintf(`{"values": {"spo2": %d, "heart_rate": %.0f}}`, 96+second/10, 72+6*math.Sin(float64(second)/3))
		window = readings.AppendEntry(window, time.Unix(1_750_000_000+int64(second), 0), "bed", []byte(message))
	}
	return window
}
