package features

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/retina"
)

// A scanPlace is all that a header says of where a B-scan lies, in millimetres.
type scanPlace struct {
	// onFundus and inPatient are its start and its step as a [retina.Line] has them, by two kinds of attribute.
	onFundus, inPatient *[2][2]float64
	position            []float64
	// columnSize is along the scan, and apart the distance to the next.
	columnSize, apart float64
	number            int
}

func placeOfScan(data *dicom.DataSet, frame, columns int) scanPlace {
	measures := slicestack.ForFrame(data, frame, tag.PixelMeasuresSequence)
	place := scanPlace{columnSize: spacingOf(data, frame)[0]}
	between, _ := measures.Float(tag.SpacingBetweenSlices)
	atTop, _ := data.Float(tag.SpacingBetweenSlices)
	thickness, _ := measures.Float(tag.SliceThickness)
	place.apart = math.Abs(cmp.Or(between, atTop, thickness))
	place.number, _ = data.Int(tag.InstanceNumber)
	// The two ends are rows and columns of the fundus photo, whose scale follows from the scan's length.
	if ends := slicestack.ForFrame(data, frame, tag.OphthalmicFrameLocationSequence).Floats(tag.ReferenceCoordinates); len(ends) == 4 {
		across, down := ends[3]-ends[1], ends[2]-ends[0]
		if length := math.Hypot(across, down); length > 0 {
			scale := place.columnSize * float64(columns) / length
			place.onFundus = &[2][2]float64{{ends[1] * scale, ends[0] * scale}, {across / length * place.columnSize, down / length * place.columnSize}}
		}
	}
	if at := slicestack.ForFrame(data, frame, tag.PlanePositionSequence).Floats(tag.ImagePositionPatient); len(at) == 3 {
		place.position = at
		if axes := slicestack.ForFrame(data, frame, tag.PlaneOrientationSequence).Floats(tag.ImageOrientationPatient); len(axes) == 6 && math.Abs(axes[1]) < 0.3 {
			place.inPatient = &[2][2]float64{{at[0], -at[2]}, {axes[0] * place.columnSize, -axes[2] * place.columnSize}}
		}
	}
	return place
}

// linesOf places the B-scans by the best that all of their headers give. It reports whether their direction is a guess.
func linesOf(scans []bScan) (lines []retina.Line, assumed bool) {
	scans = slices.Clone(scans)
	slices.SortStableFunc(scans, func(a, b bScan) int { return cmp.Compare(a.place.number, b.place.number) })
	first := scans[0].place
	stacked := func(p scanPlace, down float64) *[2][2]float64 { return &[2][2]float64{{0, down}, {p.columnSize, 0}} }
	ways := []func(i int, p scanPlace) *[2][2]float64{
		func(_ int, p scanPlace) *[2][2]float64 { return p.onFundus },
		func(_ int, p scanPlace) *[2][2]float64 { return p.inPatient },
		func(_ int, p scanPlace) *[2][2]float64 {
			if p.position == nil || first.position == nil {
				return nil
			}
			return stacked(p, math.Hypot(math.Hypot(p.position[0]-first.position[0], p.position[1]-first.position[1]), p.position[2]-first.position[2]))
		},
		func(i int, p scanPlace) *[2][2]float64 {
			if p.number != first.number {
				i = p.number - first.number // so that a missing B-scan leaves its gap
			}
			return stacked(p, float64(i)*p.apart)
		},
	}
	const surely = 2
	for way, placeOf := range ways {
		lines = lines[:0]
		for i, scan := range scans {
			if at := placeOf(i, scan.place); at != nil {
				lines = append(lines, retina.Line{Start: at[0], Step: at[1], Thickness: scan.retina})
			}
		}
		// A star of B-scans has places too, and is no raster by any other attribute.
		if len(lines) == len(scans) && slices.ContainsFunc(lines, func(l retina.Line) bool { return l.Start != lines[0].Start || l.Step != lines[0].Step }) {
			return slices.DeleteFunc(lines, func(l retina.Line) bool { return l.Thickness == nil }), way >= surely
		}
	}
	return nil, false
}
