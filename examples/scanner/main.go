// Scanner writes the files that docs/guides/tutorial.md sends to an edge: chest CTs, and a
// photograph with a name in its pixels, of patients who do not exist.
package main

import (
	"fmt"
	"image"
	"image/color"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/image/font"
	"golang.org/x/image/font/basicfont"
	"golang.org/x/image/math/fixed"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

// The patients are new to the demo's clinic. There are over k of them, or its first release would block another.
const firstPatient, lastPatient = 101, 112

func main() {
	if len(os.Args) != 2 {
		stop(2, "usage: scanner FOLDER")
	}
	if err := write(os.Args[1]); err != nil {
		stop(1, err.Error())
	}
}

func stop(status int, message string) {
	fmt.Fprintln(os.Stderr, message) //phicheck:allow it handles synthetic data alone
	os.Exit(status)
}

func write(dir string) error {
	images := map[string]*dicom.DataSet{"photo.dcm": photograph(lastPatient)}
	for patient := firstPatient; patient <= lastPatient; patient++ {
		for slice := 1; slice <= synthetic.ChestSlices; slice++ {
			images[fmt.Sprintf("ct-%d-%02d.dcm", patient, slice)] = synthetic.Chest(patient, slice)
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for name, data := range images {
		file, err := synthetic.Encode(data.SetText(tag.StudyDate, "20250401"))
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name), file, 0o600)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// photograph draws a mole under a caption. It names no body part, so it is held with or without Tesseract.
func photograph(patient int) *dicom.DataSet {
	const side, caption = 320, 32
	picture := image.NewRGBA(image.Rect(0, 0, side, side))
	for y := caption; y < side; y++ {
		for x := range side {
			dx, dy := float64(x-side/2), float64(y-(side+caption)/2)
			mole := min(max((46+1.5*math.Sin(5*math.Atan2(dy, dx))-math.Hypot(dx, 1.2*dy))/12, 0), 1)
			picture.Set(x, y, color.RGBA{uint8(226 - 120*mole), uint8(182 - 116*mole), uint8(158 - 108*mole), 255})
		}
	}
	pen := font.Drawer{Dst: picture, Src: image.White, Face: basicfont.Face7x13, Dot: fixed.P(10, 20)}
	pen.DrawString(fmt.Sprintf("%s PATIENT%d", synthetic.NameMarker, patient))
	var pixels []byte
	for i := 0; i < len(picture.Pix); i += 4 {
		pixels = append(pixels, picture.Pix[i:i+3]...)
	}
	return synthetic.Photograph.Image(patient, 1).SetText(tag.StudyDescription, "Skin photograph").SetText(tag.BurnedInAnnotation, "YES").
		SetText(tag.PhotometricInterpretation, "RGB").SetInt(tag.SamplesPerPixel, 3).SetInt(tag.PlanarConfiguration, 0).
		SetInt(tag.Rows, side).SetInt(tag.Columns, side).SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).
		SetBytes(tag.PixelData, pixels)
}
