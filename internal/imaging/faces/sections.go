package faces

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
)

// These bound the side of a section, in cells, and so a volume to 24 MiB, or a fine one to 38 MiB.
const longestSide, longestFineSide = 128, 160

// A Section is a coarse copy of one frame.
type Section struct {
	// Plane is that of the cells, if there are any. Without them, the frame could not be decoded.
	Plane
	width, height int
	cells         []int16
	// slope and intercept give a cell's level, which is higher in tissue than in air.
	slope, intercept float32
	isCT, isPET      bool
}

// IsPHI implements phi.Marker.
func (Section) IsPHI() {}

// unread returns the sections of frames that could not be read.
func unread(planes []Plane) []Section {
	sections := make([]Section, len(planes))
	for i, p := range planes {
		sections[i].Plane = p
	}
	return sections
}

// Sample returns the sections of a capture at those of its planes that lie apart. Bad pixels are no error: [Volume.Risk] weighs them.
func Sample(ctx context.Context, capture *parsed.Capture, planes []Plane) ([]Section, error) {
	sections := unread(planes)
	if len(sections) == 0 {
		return nil, nil
	}
	if len(sections) > 1 {
		var apart Volume
		if apart.Add(sections...); apart.overflowed {
			return sections, nil
		}
		sections = slices.SortedFunc(maps.Values(apart.sections), func(a, b Section) int { return inFileOrder(a.Plane, b.Plane) })
	}
	decoded, err := capture.Image(ctx)
	if err != nil {
		return sections, unlessBadPixels(err)
	}
	frame, giveBack := decoded.BorrowFrame()
	defer giveBack()
	for i := range sections {
		// The header of a compressed image can be at odds with its frames.
		if sections[i].frame >= decoded.Frames || decoded.Rows != sections[i].stack.rows || decoded.Columns != sections[i].stack.columns {
			continue
		}
		if err := decoded.Read(ctx, sections[i].frame, frame); err != nil {
			return sections, unlessBadPixels(err)
		}
		sections[i].fill(frame, capture.Data())
	}
	return sections, nil
}

func unlessBadPixels(err error) error {
	if pixels.IsUndecodable(err) || dicom.IsBadInput(err) {
		return nil
	}
	return err
}

// fill makes each cell the mean of four pixels, which is enough to quieten noise, and reads few of the rows.
func (s *Section) fill(frame *pixels.Frame, data *dicom.DataSet) {
	least, longest := 0.9*cell, longestSide
	if s.stack.fine {
		least, longest = 0.75*fineCell, longestFineSide
	}
	stride := func(pixels int, spacing float64) int {
		return max(int(math.Ceil(least/spacing)), (pixels+longest-1)/longest)
	}
	wide, tall := stride(frame.Columns, s.across.length()), stride(frame.Rows, s.down.length())
	s.width, s.height = frame.Columns/wide, frame.Rows/tall
	s.origin = s.origin.plus(s.across, float64(wide/2)/2).plus(s.down, float64(tall/2)/2)
	s.across, s.down = vec{}.plus(s.across, float64(wide)), vec{}.plus(s.down, float64(tall))
	s.cells = make([]int16, s.width*s.height)

	unpack, scale, offset := samplesOf(frame)
	upper, lower := make([]int16, frame.Columns), make([]int16, frame.Columns)
	for y := range s.height {
		unpack(upper, y*tall)
		unpack(lower, y*tall+tall/2)
		meanOfFour(s.cells[y*s.width:][:s.width], upper, lower, wide)
	}
	slope, intercept := levelsOf(data, s.frame, frame.Format)
	modality := strings.ToUpper(data.Text(tag.Modality))
	s.slope, s.intercept = float32(slope*scale), float32(intercept+slope*offset)
	s.isCT, s.isPET = modality == "CT" && frame.Photometric != pixels.Monochrome1, modality == "PT"
}

// levelsOf returns what turns the stored values of a frame into levels.
func levelsOf(data *dicom.DataSet, frame int, format pixels.Format) (slope, intercept float64) {
	rescale := slicestack.ForFrame(data, frame, tag.PixelValueTransformationSequence)
	slope, _ = rescale.Float(tag.RescaleSlope)
	intercept, _ = rescale.Float(tag.RescaleIntercept)
	if size := math.Abs(slope); !(size > 1e-20 && size < 1e20 && math.Abs(intercept) < 1e20) {
		slope, intercept = 1, 0
	}
	if format.Photometric == pixels.Monochrome1 {
		return -slope, -intercept
	}
	return slope, intercept
}

func meanOfFour(into, upper, lower []int16, stride int) {
	lower = lower[:len(upper)]
	for i, x, half := 0, 0, stride/2; i < len(into); i, x = i+1, x+stride {
		into[i] = int16((int(upper[x]) + int(upper[x+half]) + int(lower[x]) + int(lower[x+half])) >> 2)
	}
}

// samplesOf returns a reader of rows, whose samples times scale plus offset are the stored values.
func samplesOf(frame *pixels.Frame) (unpack func(into []int16, y int), scale, offset float64) {
	if layout, ok := frame.Layout(); ok {
		return frame.Unpack, 1, float64(layout.Offset())
	}
	row, largest := make([]float64, frame.Columns), math.SmallestNonzeroFloat32
	for y := range frame.Rows {
		frame.Row(row, y, 0)
		for _, value := range row {
			if size := math.Abs(value); size > largest && size < math.MaxFloat32 {
				largest = size
			}
		}
	}
	return func(into []int16, y int) {
		frame.Row(row, y, 0)
		for x, value := range row {
			if into[x] = 0; math.Abs(value) <= largest {
				into[x] = int16(value / largest * math.MaxInt16)
			}
		}
	}, largest / math.MaxInt16, 0
}

func (s *Section) level(i int) float32 { return float32(s.cells[i])*s.slope + s.intercept }
