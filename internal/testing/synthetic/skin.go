package synthetic

import (
	"cmp"
	"image"
	"image/color"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// Dermoscopy is the modality of a [Mole]'s photo.
var Dermoscopy = Modality{"DMS", "1.2.840.10008.5.1.4.1.1.77.1.7", 10, 0}

// A Mole is a lesion of known shape, as a dermatoscope sees it.
type Mole struct {
	// Width and Height are those of the photo, and Radius the mole's mean, in pixels.
	Width, Height int
	Radius        float64
	// Lobes is by what share of the radius the border waves, and Mottle by what share the pigment varies.
	Lobes, Mottle float64
	Hairs         int
	Rim, Ruler    bool
	Skin          color.RGBA
	Seed          uint64
}

// Depth returns how many pixels inside the border a place is.
func (m Mole) Depth(x, y int) float64 {
	across, down := float64(x)-0.52*float64(m.Width), float64(y)-0.48*float64(m.Height)
	angle := math.Atan2(down, across) + float64(m.Seed%7)
	return m.Radius*(1+m.Lobes*(0.6*math.Sin(2*angle)+0.6*math.Sin(3*angle+1)+0.4*math.Sin(5*angle))) - math.Hypot(across, down)
}

// Picture draws it.
func (m Mole) Picture() *image.RGBA {
	dice := rand.New(rand.NewPCG(m.Seed, 2)) //nolint:gosec // It must repeat.
	picture, size := image.NewRGBA(image.Rect(0, 0, m.Width, m.Height)), float64(m.Width)
	skin := cmp.Or(m.Skin, color.RGBA{226, 184, 164, 255})
	for i := range m.Width * m.Height {
		x, y := i%m.Width, i/m.Width
		u, v := float64(x)/size, float64(y)/size
		pigment := min(max(0.5+m.Depth(x, y)/(0.01*size), 0), 1) * (0.8 + m.Mottle*math.Sin(19*u+3*math.Sin(11*v))*math.Cos(23*v+2*math.Sin(13*u)))
		fromMiddle := math.Hypot(u-0.5, v-0.5*float64(m.Height)/size)
		light := 1 - 0.25*fromMiddle*fromMiddle + 0.012*dice.NormFloat64()
		if m.Rim {
			light *= min(max((0.47-fromMiddle)/0.015, 0.03), 1)
		}
		level := func(bare uint8, absorbed float64) uint8 {
			return uint8(min(float64(bare)*(1-absorbed*pigment)*light, 255))
		}
		picture.SetRGBA(x, y, color.RGBA{level(skin.R, 0.55), level(skin.G, 0.75), level(skin.B, 0.88), 255})
	}
	stroke := func(x, y, angle, bend, length float64) {
		for range int(length) {
			x, y, angle = x+math.Cos(angle), y+math.Sin(angle), angle+bend
			for thick := range 1 + m.Width/400 {
				picture.SetRGBA(int(x)+thick, int(y)+thick, color.RGBA{52, 36, 28, 255})
			}
		}
	}
	for range m.Hairs {
		stroke(dice.Float64()*size, dice.Float64()*float64(m.Height), 2*math.Pi*dice.Float64(), (dice.Float64()-0.5)*3/size, size*0.6)
	}
	for mark := 0.0; m.Ruler && mark < 12; mark++ {
		stroke(size*(0.3+0.035*mark), 0.88*float64(m.Height), math.Pi/2, 0, size*0.03)
	}
	return picture
}

// Image returns it as a patient's DICOM instance, with pixels of a size in millimetres.
func (m Mole) Image(patient, instance int, pixelSize float64) *dicom.DataSet {
	var rgb []byte
	for pixel := range slices.Chunk(m.Picture().Pix, 4) {
		rgb = append(rgb, pixel[:3]...)
	}
	return Dermoscopy.Image(patient, instance).SetText(tag.PhotometricInterpretation, "RGB").SetInt(tag.SamplesPerPixel, 3).SetInt(tag.PlanarConfiguration, 0).
		SetInt(tag.Rows, m.Height).SetInt(tag.Columns, m.Width).SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).
		SetFloat(tag.PixelSpacing, pixelSize, pixelSize).SetBytes(tag.PixelData, rgb)
}
