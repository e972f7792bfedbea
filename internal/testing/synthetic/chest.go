package synthetic

import (
	"encoding/binary"
	"math"
	"math/rand/v2"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// A chest series has this many pixels to a side, slices, and millimetres to a pixel.
const (
	ChestSide    = 384
	ChestSlices  = 12
	ChestSpacing = 0.9
)

// Chest draws a CT slice from ellipses. Its aorta is 200 HU, with no noise, around the pixel 212,226.
func Chest(patient, slice int) *dicom.DataSet {
	type part struct{ x, y, width, height, level float64 }
	grow, dice := float64(slice)/ChestSlices, rand.New(rand.NewPCG(1, uint64(slice))) //nolint:gosec // It must repeat.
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
	levels := make([]float64, ChestSide*ChestSide)
	for _, p := range parts {
		for y := int(p.y - p.height - 1); y <= int(p.y+p.height+1); y++ {
			for x := int(p.x - p.width - 1); x <= int(p.x+p.width+1); x++ {
				cover := min(max((1-math.Hypot((float64(x)-p.x)/p.width, (float64(y)-p.y)/p.height))*min(p.width, p.height)+0.5, 0), 1)
				at := &levels[(y+ChestSide/2)*ChestSide+x+ChestSide/2]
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
	return CT.Image(patient, slice).SetInt(tag.Rows, ChestSide).SetInt(tag.Columns, ChestSide).SetFloat(tag.PixelSpacing, ChestSpacing, ChestSpacing).
		SetFloat(tag.WindowCenter, 40).SetFloat(tag.WindowWidth, 400).SetText(tag.StudyDescription, "CT chest with contrast").
		SetText(tag.SeriesDescription, "Axial 5 mm").SetText(tag.AccessionNumber, "A-1001").SetBytes(tag.PixelData, pixels)
}
