package synthetic

import (
	"encoding/binary"
	"math"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// A Body gives the level at a point, with air at 0 and water at 1000. The axes are the patient's, in millimetres.
type Body func(x, y, z float64) float64

// BrainLevel is that of the brain of [Head], and of nothing else in it.
const BrainLevel = 1030

// Head is an egg on a neck, with a brain in a skull, a nose, two eyes in their sockets, lips and ears. The root of its nose is near (0, -92, 4).
func Head(x, y, z float64) float64 { return head(x, y, z, 1900) }

// HeadInMR is [Head] with its bone dark.
func HeadInMR(x, y, z float64) float64 { return head(x, y, z, 200) }

func head(x, y, z, bone float64) float64 {
	in := func(cx, cy, cz, rx, ry, rz float64) bool {
		a, b, c := (math.Abs(x)-cx)/rx, (y-cy)/ry, (z-cz)/rz
		return a*a+b*b+c*c < 1
	}
	// The floor of the skull steps down behind the orbits.
	floor := min(12, max(-25, -38-y))
	switch {
	case in(0, 0, 25, 63, 82, 64) && z > floor:
		return BrainLevel
	case in(0, 0, 25, 70, 89, 71) && z > floor-7:
		return bone
	case in(31, -72, -4, 12, 12, 12), in(0, -88, -25, 11, 22, 30), in(0, -76, -68, 24, 12, 8), in(76, 8, -10, 12, 12, 28):
		return 1010
	case in(28, -92, -4, 20, 17, 14):
		return 0
	case in(0, 0, 25, 76, 97, 78), in(0, -28, -30, 66, 62, 78), z < -30 && math.Hypot(x, y-15) < 52:
		return 1050
	}
	return 0
}

// A Scan is a stack of square slices around a point.
type Scan struct {
	Centre [3]float64
	// Axes are the directions of a row and of a column.
	Axes          [6]float64
	Side, Slices  int
	Spacing, Step float64
}

// Axial returns a scan that takes in the whole of [Head].
func Axial() Scan {
	return Scan{Axes: [6]float64{1, 0, 0, 0, 1, 0}, Side: 128, Slices: 60, Spacing: 2, Step: 4}
}

// Of returns the slices of a patient's series that shows body.
func (s Scan) Of(m Modality, patient int, body Body) (slices []*dicom.DataSet) {
	a := s.Axes
	normal := [3]float64{a[1]*a[5] - a[2]*a[4], a[2]*a[3] - a[0]*a[5], a[0]*a[4] - a[1]*a[3]}
	for n := range s.Slices {
		var origin [3]float64
		for i := range origin {
			origin[i] = s.Centre[i] + normal[i]*s.Step*float64(n-s.Slices/2) - (a[i]+a[3+i])*s.Spacing*float64(s.Side/2)
		}
		pixels := make([]byte, 0, 2*s.Side*s.Side)
		for i := range s.Side * s.Side {
			u, v := s.Spacing*float64(i%s.Side), s.Spacing*float64(i/s.Side)
			level := body(origin[0]+u*a[0]+v*a[3], origin[1]+u*a[1]+v*a[4], origin[2]+u*a[2]+v*a[5])
			pixels = binary.LittleEndian.AppendUint16(pixels, uint16(min(max(level+24, 0), 4095)))
		}
		slices = append(slices, m.Image(patient, n+1).SetInt(tag.Rows, s.Side).SetInt(tag.Columns, s.Side).SetFloat(tag.PixelSpacing, s.Spacing, s.Spacing).
			SetFloat(tag.ImageOrientationPatient, a[:]...).SetFloat(tag.ImagePositionPatient, origin[:]...).SetBytes(tag.PixelData, pixels))
	}
	return slices
}
