package faces

import (
	"bytes"
	"image"
	"image/jpeg"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings"
)

// secondaryCapture shows a picture turned about its middle.
func secondaryCapture(picture image.Image, degrees float64) *dicom.DataSet {
	const side = 400
	size := picture.Bounds().Size()
	sin, cos := math.Sincos(degrees * math.Pi / 180)
	scale := float64(max(size.X, size.Y)) / side
	var rgb []byte
	for i := range side * side {
		x, y := scale*float64(i%side-side/2), scale*float64(i/side-side/2)
		r, g, b, _ := picture.At(size.X/2+int(x*cos-y*sin), size.Y/2+int(x*sin+y*cos)).RGBA()
		rgb = append(rgb, byte(r>>8), byte(g>>8), byte(b>>8))
	}
	return synthetic.Photograph.Image(1, 1).SetText(tag.Modality, "OT").SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.7").
		SetText(tag.PhotometricInterpretation, "RGB").SetInt(tag.SamplesPerPixel, 3).SetInt(tag.PlanarConfiguration, 0).SetInt(tag.Rows, side).SetInt(tag.Columns, side).
		SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).SetBytes(tag.PixelData, rgb)
}

func TestAPortraitIsFoundAtAnyAngleAndSkinIsNot(t *testing.T) {
	for folder, want := range map[string]rings.Code{"faces": Photo, "dermoscopy": ""} {
		paths := Must(filepath.Glob(filepath.Join(testenv.Shared(t, "clinic", folder), "*.jpg")))
		if len(paths) == 0 {
			t.Fatalf("%s has no photos", folder)
		}
		for i, path := range paths {
			picture, angles := Must(jpeg.Decode(bytes.NewReader(Must(os.ReadFile(path))))), []float64{0}
			if want != "" {
				angles = append(angles, 90*float64(1+i%3), 11+43*float64(i))
			}
			for _, degrees := range angles {
				if got := Must(InPicture(t.Context(), captureOf(secondaryCapture(picture, degrees)))); got != want {
					t.Errorf("%s at %v degrees gives %q", filepath.Base(path), degrees, got)
				}
			}
		}
	}
}

func TestAPictureOfAnySizeIsSearched(t *testing.T) {
	for _, size := range []image.Point{{1, 1}, {1, 9000}, {9000, 1}, {96, 96}, {25, 300}} {
		data := synthetic.Photograph.Image(1, 1).SetInt(tag.Columns, size.X).SetInt(tag.Rows, size.Y)
		if got := Must(InPicture(t.Context(), captureOf(data))); got != "" {
			t.Errorf("noise of %v gives %q", size, got)
		}
	}
}

func TestTheCascadeAndItsLicenceAreThoseOfThePinnedModule(t *testing.T) {
	module := Must(exec.CommandContext(t.Context(), testenv.Program(t, "go"), "list", "-m", "-f", "{{.Dir}}", "github.com/esimov/pigo").Output())
	for name, ours := range map[string][]byte{"cascade/facefinder": cascadeFile, "LICENSE": Must(os.ReadFile("cascade/LICENSE"))} {
		if !bytes.Equal(ours, Must(os.ReadFile(filepath.Join(strings.TrimSpace(string(module)), name)))) {
			t.Errorf("the copy differs from pigo's %s", name)
		}
	}
}
