package features

import (
	"cmp"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/measuring/lesion"
	"github.com/ringfence/ringfence/internal/wire"
)

// skin outlines the lesion in the first frame of a dermoscopy photo.
type skin struct {
	Source
	optics  wire.Optics
	outline *lesion.Outline
}

func (s *skin) observe(index int, frame *pixels.Frame) {
	if index > 0 {
		return
	}
	s.outline, _ = lesion.Find(frame.Columns, frame.Rows, s.Masks, func(rgb []uint8, y int) {
		if frame.ColourRow(rgb, y); isGrey(frame.Image) {
			for i := range rgb {
				rgb[i] = rgb[i-i%3]
			}
		}
	})
}

func (s *skin) report(found *Found) {
	var all glossary.Findings
	defer func() { found.add(glossary.LesionOutline, all) }()
	if s.outline == nil {
		all.Note(glossary.NoLesion)
		return
	}
	// Imager Pixel Spacing is at the sensor, which a dermatoscope's lens magnifies.
	var declared [2]float64
	if nominal := s.Data.Floats(tag.NominalScannedPixelSpacing); len(nominal) == 2 && min(nominal[0], nominal[1]) > 0 {
		declared = [2]float64{nominal[1], nominal[0]}
	}
	s.outline.Measure(cmp.Or(spacingOf(s.Data, 0), declared, [2]float64{s.optics.MMPerPixel, s.optics.MMPerPixel}), &all)
	labelled := emptyMap(s.Image)
	labelled.Frames = 1
	s.outline.Runs(func(inside bool, length int) {
		if inside {
			labelled.Append(1, length)
		} else {
			labelled.Append(unlabelled, length)
		}
	})
	found.addMap("lesion", labelled)
}
