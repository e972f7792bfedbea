package viewing

import (
	"bytes"
	"encoding/binary"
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
	chestSide, chestSlices, chestSpacing = 384, 12, 0.9
	echoSide                             = 320

	markup = `<img src=x onerror=alert(1)><b>&amp;"'</b>`
)

// writeClinic writes enough patients for a release, and the cases that the pages are tested on.
func writeClinic(dir string) {
	var all []*dicom.DataSet
	for slice := 1; slice <= chestSlices; slice++ {
		all = append(all, chest(slice))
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

// chest draws a slice from ellipses. Its aorta is 200 HU, with no noise, around the pixel 212,226.
func chest(slice int) *dicom.DataSet {
	type part struct{ x, y, width, height, level float64 }
	grow, dice := float64(slice)/chestSlices, rand.New(rand.NewPCG(1, uint64(slice)))
	parts := []part{{0, 4, 172, 122, 20}, {0, 4, 170, 120, -100}, {0, 4, 156, 107, 45}, {-72, 4, 60 + 3*grow, 80, -840}, {74, 6, 58 + 3*grow, 78, -840}}
	for range 260 {
		angle, reach, size := dice.Float64()*2*math.Pi, math.Sqrt(dice.Float64()), 0.6+2.4*math.Pow(dice.Float64(), 5)
		parts = append(parts, part{float64(2*dice.IntN(2)-1)*72 + 54*reach*math.Cos(angle), 4 + 72*reach*math.Sin(angle), size * (1 + dice.Float64()), size, -500 + 200*size})
	}
	for rib := 0.0; rib < 14; rib++ {
		x, y := 146*math.Sin((rib+0.5)*math.Pi/7+0.08*grow), 4+98*math.Cos((rib+0.5)*math.Pi/7+0.08*grow)
		parts = append(parts, part{x, y, 4 + math.Abs(y)/16, 4 + math.Abs(x)/24, 800}, part{x, y, 2 + math.Abs(y)/16, 2 + math.Abs(x)/24, 220})
	}
	parts = append(parts, part{0, 10, 22, 78, -80}, part{14, -30, 52 + 6*grow, 46, -80}, part{14, -30, 48 + 6*grow, 42, 50}, part{34, -30, 20, 24, 170}, part{-10, -42, 18, 20, 130},
		part{4, 0, 22, 10, 160}, part{20, 34, 13, 13, 200}, part{-6, 28, 5, 4, -950}, part{0, 62, 20, 17, 750}, part{0, 62, 17, 14, 210}, part{0, 88, 26, 5, 600},
		part{0, 100, 4, 14, 600}, part{0, 86, 12, 11, 700}, part{0, 85, 8, 7, 25}, part{0, -94, 16, 5, 500}, part{-92, 36, 8, 7, 40})
	levels := make([]float64, chestSide*chestSide)
	for _, p := range parts {
		for y := int(p.y - p.height - 1); y <= int(p.y+p.height+1); y++ {
			for x := int(p.x - p.width - 1); x <= int(p.x+p.width+1); x++ {
				cover := min(max((1-math.Hypot((float64(x)-p.x)/p.width, (float64(y)-p.y)/p.height))*min(p.width, p.height)+0.5, 0), 1)
				at := &levels[(y+chestSide/2)*chestSide+x+chestSide/2]
				*at += cover * (p.level + 1000 - *at)
			}
		}
	}
	var pixels []byte
	for _, level := range levels {
		if math.Abs(level-1200) > 0.01 {
			level += 8 * dice.NormFloat64()
		}
		pixels = binary.LittleEndian.AppendUint16(pixels, uint16(max(0, math.Round(level)+24)))
	}
	return synthetic.CT.Image(1, slice).SetInt(tag.Rows, chestSide).SetInt(tag.Columns, chestSide).SetFloat(tag.PixelSpacing, chestSpacing, chestSpacing).
		SetFloat(tag.WindowCenter, 40).SetFloat(tag.WindowWidth, 400).SetText(tag.StudyDescription, "CT chest with contrast").
		SetText(tag.SeriesDescription, "Axial 5 mm").SetText(tag.AccessionNumber, "A-1001").SetBytes(tag.PixelData, pixels)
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
