package synthetic

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// OCT is the modality of an [Eye]'s scans.
var OCT = Modality{"OPT", "1.2.840.10008.5.1.4.1.1.77.1.5.4", 6, 0}

// An Eye is a macula whose layers are known. Places are in millimetres from the middle of the scan,
// as on a fundus photo: x to the right, and y down.
type Eye struct {
	// Laterality is "R" or "L".
	Laterality string
	Fovea      [2]float64
	// Thickness is about the mean, in micrometres, and Tilt how many of them the retina falls in a millimetre.
	Thickness, Tilt float64
	// Speckle is the noise's share of the brightness. Vessels is how many cast a shadow.
	Speckle float64
	Vessels int
	Seed    uint64
}

// Layers returns the thickness of the retina and of its nerve fibre layer at a place, in micrometres.
func (e Eye) Layers(x, y float64) (retina, fibres float64) {
	x, y = x-e.Fovea[0], y-e.Fovea[1]
	nasal, r := x, math.Hypot(x, y)
	if e.Laterality == "L" {
		nasal = -x
	}
	bell := func(centre, width float64) float64 {
		return math.Exp(-(r - centre) * (r - centre) / (2 * width * width))
	}
	return e.Thickness - 12 + 45*bell(1.1, 0.8) - 85*bell(0, 0.35) + 6*nasal - 4*y, (1 - bell(0, 0.7)) * (30 + 6*nasal + 3*math.Abs(y))
}

// A Raster is B-scans across a square, from the top down.
type Raster struct {
	Scans, Columns, Rows int
	// Width and RowSize are in millimetres.
	Width, RowSize float64
}

// Place returns that of a column of a B-scan.
func (r Raster) Place(scan, column int) (x, y float64) {
	if r.Scans > 1 {
		y = r.Width * (float64(scan)/float64(r.Scans-1) - 0.5)
	}
	return r.Width * ((float64(column)+0.5)/float64(r.Columns) - 0.5), y
}

// Membrane returns the depth of Bruch's membrane at a place, in micrometres from the top of the picture.
func (e Eye) Membrane(r Raster, x, y float64) float64 {
	return 500*r.RowSize*float64(r.Rows) + e.Thickness/2 + e.Tilt*(x+y/2) - 6*(x*x+y*y) + 40
}

// Scan returns the raster as one instance of a patient's.
func (e Eye) Scan(r Raster, patient, instance int) *dicom.DataSet {
	dice := rand.New(rand.NewPCG(e.Seed, 1)) //nolint:gosec // It must repeat.
	vessels := make([][2]float64, e.Vessels)
	for i := range vessels {
		vessels[i] = [2]float64{r.Width * (dice.Float64() - 0.5), dice.Float64() - 0.5}
	}
	pixels, frames := make([]byte, r.Scans*r.Rows*r.Columns), make([]*dicom.DataSet, r.Scans)
	for scan := range r.Scans {
		for column := range r.Columns {
			x, y := r.Place(scan, column)
			light := 1.0
			for _, v := range vessels {
				if math.Abs(x-v[0]-v[1]*y) < 0.045 {
					light = 0.45
				}
			}
			levels := e.aScan(r, x, y, light)
			for row, level := range levels {
				// A device resolves about two rows.
				level = (levels[max(row-1, 0)] + 2*level + levels[min(row+1, r.Rows-1)]) / 4
				level += (level/2 + 60) * e.Speckle * (dice.Float64() + dice.Float64() - 1) * math.Sqrt(6)
				pixels[(scan*r.Rows+row)*r.Columns+column] = uint8(min(max(level, 0), 255))
			}
		}
		x, y := r.Place(scan, 0)
		frames[scan] = new(dicom.DataSet).SetItems(tag.PlanePositionSequence, new(dicom.DataSet).SetFloat(tag.ImagePositionPatient, x, 0, -y))
	}
	shared := new(dicom.DataSet).
		SetItems(tag.PixelMeasuresSequence, new(dicom.DataSet).SetFloat(tag.PixelSpacing, r.RowSize, r.Width/float64(r.Columns))).
		SetItems(tag.PlaneOrientationSequence, new(dicom.DataSet).SetFloat(tag.ImageOrientationPatient, 1, 0, 0, 0, 1, 0))
	return OCT.Image(patient, instance).SetText(tag.ImageLaterality, e.Laterality).SetText(tag.NumberOfFrames, fmt.Sprint(r.Scans)).
		SetItems(tag.SharedFunctionalGroupsSequence, shared).SetItems(tag.PerFrameFunctionalGroupsSequence, frames...).
		SetInt(tag.Rows, r.Rows).SetInt(tag.Columns, r.Columns).SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).
		SetBytes(tag.PixelData, pixels)
}

// aScan returns the brightness down one column. Light is what a vessel lets through to the layers under the nerve fibres.
func (e Eye) aScan(r Raster, x, y, light float64) []float64 {
	retina, fibres := e.Layers(x, y)
	membrane := e.Membrane(r, x, y)
	ilm := membrane - retina
	inner := max(0, retina-fibres-185)
	const vitreous = 22
	layers := []struct{ top, level float64 }{
		{ilm, 190}, {ilm + fibres, 95 * light}, {ilm + fibres + 0.35*inner, 120 * light}, {ilm + fibres + 0.7*inner, 70 * light},
		{ilm + fibres + inner, 110 * light}, {ilm + fibres + inner + 25, 58 * light}, {membrane - 68, 205 * light}, {membrane - 50, 110 * light},
		{membrane - 30, 215 * light}, {membrane, 100 * light}, {membrane + 90, 65 * light}, {membrane + 220, 30},
	}
	levels, size := make([]float64, r.Rows), 1000*r.RowSize
	for row := range levels {
		level, above := float64(vitreous), float64(vitreous)
		for _, layer := range layers {
			level += (layer.level - above) * min(max(float64(row+1)-layer.top/size, 0), 1)
			above = layer.level
		}
		levels[row] = level
	}
	return levels
}
