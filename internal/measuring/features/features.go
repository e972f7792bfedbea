// Package features turns a capture into what may stand for it in Ring 2: measures, maps, and what the operator's
// own model makes of it. Start with [Of]. It works a frame at a time. docs/reference/features.md defines each feature.
package features

import (
	"context"
	"image"
	"maps"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

// A Source is an image, and the boxes that are black wherever it is read.
type Source struct {
	// Data is the image's attributes. For a plain photo it is empty.
	Data  *dicom.DataSet
	Image *pixels.Image
	Masks []image.Rectangle
}

// IsPHI implements phi.Marker.
func (Source) IsPHI() {}

// eachFrame calls visit with each frame, masked.
func (s Source) eachFrame(ctx context.Context, visit func(index int, frame *pixels.Frame) error) error {
	frame, giveBack := s.Image.BorrowFrame()
	defer giveBack()
	for index := range s.Image.Frames {
		if err := s.Image.Read(ctx, index, frame); err != nil {
			return err
		}
		frame.Blacken(s.Masks)
		if err := visit(index, frame); err != nil {
			return err
		}
	}
	return nil
}

// An observer is a method that sees each frame of an image, and then reports.
type observer interface {
	observe(index int, frame *pixels.Frame)
	report(*Found)
}

// measure computes the features that an image's header calls for, and those of any other observer that is not nil.
func measure(ctx context.Context, s Source, others ...observer) (Found, error) {
	_, narrow := s.Image.Layout()
	return measureBy(ctx, s, narrow && isGrey(s.Image), append(others, newLayers(s), newDeviceMap(s))...)
}

// A meter gathers the features of an image. Both of its ways to add a frame give the same.
type meter struct {
	Source
	quality   *quality
	intensity *intensity
	tissue    *tissue
}

func (m meter) addFloats(frame *pixels.Frame, by scale) {
	rows, tally := newBrightness(m.Image), newTally(m.Source)
	defer tally.release()
	tally.take = func(stored, count float64, masked bool) {
		if m.quality.addLevel(stored, count); !masked {
			m.intensity.add(stored, count, by)
		}
	}
	for y := range frame.Rows {
		row := rows.read(frame, y)
		tally.add(row, y)
		m.quality.addTexture(row, y)
		m.tissue.add(row, by)
	}
	tally.endFrame()
}

func measureBy(ctx context.Context, s Source, integers bool, observers ...observer) (Found, error) {
	quality, intensity, tissue := newQuality(s.Image), newIntensity(s), newTissue(s)
	m := meter{s, quality, intensity, tissue}
	if observers = slices.DeleteFunc(observers, func(o observer) bool { return o == nil }); tissue != nil {
		observers = append(observers, &trunk{Source: s, tissue: tissue, labelled: emptyMap(s.Image)})
	}
	err := s.eachFrame(ctx, func(index int, frame *pixels.Frame) error {
		if by := scaleOf(s.Data, index); integers && by.isFinite() {
			m.addIntegers(frame, by)
		} else {
			m.addFloats(frame, by)
		}
		tissue.endFrame(s.Data, index)
		for _, o := range observers {
			o.observe(index, frame)
		}
		return nil
	})
	if err != nil {
		return Found{}, err
	}
	var found Found
	found.add(glossary.ImageStatistics, glossary.Findings{Values: quality.measures()})
	maps.Copy(found.Measures, intensity.measures())
	tissue.report(&found)
	for _, o := range observers {
		o.report(&found)
	}
	var frames slicestack.Stack
	frames.Add(s.Data)
	if missing, ok := frames.Missing(); ok {
		found.Measures[slicestack.MissingSlices] = float64(missing)
	}
	return found, nil
}

// A scale turns stored values into real ones.
type scale struct{ slope, intercept float64 }

func (s scale) apply(stored float64) float64 { return stored*s.slope + s.intercept }

// isFinite reports whether every value of 16 bits becomes a number.
func (s scale) isFinite() bool {
	return math.Abs(s.slope)*(1<<16)+math.Abs(s.intercept) <= math.MaxFloat64
}

func scaleOf(data *dicom.DataSet, frame int) scale {
	holder := slicestack.ForFrame(data, frame, tag.PixelValueTransformationSequence)
	slope, ok := holder.Float(tag.RescaleSlope)
	if !ok || slope == 0 {
		slope = 1
	}
	intercept, _ := holder.Float(tag.RescaleIntercept)
	return scale{slope, intercept}
}

// brightness reads the channel that carries it: grey, green or luma.
type brightness struct {
	row []float64
	rgb []uint8
}

func newBrightness(im *pixels.Image) *brightness {
	return &brightness{make([]float64, im.Columns), make([]uint8, 3*im.Columns)}
}

// read returns a row that is good until the next call.
func (b *brightness) read(frame *pixels.Frame, y int) []float64 {
	switch frame.Photometric {
	case pixels.Palette:
		frame.ColourRow(b.rgb, y)
		for x := range b.row {
			b.row[x] = float64(b.rgb[3*x+1])
		}
	case pixels.RGB:
		frame.Row(b.row, y, 1)
	default:
		frame.Row(b.row, y, 0)
	}
	return b.row
}

func isGrey(im *pixels.Image) bool { return im.Samples == 1 && im.Photometric != pixels.Palette }

type measures = map[rings.Code]float64
