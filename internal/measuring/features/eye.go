package features

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/measuring/results"
	"github.com/ringfence/ringfence/internal/measuring/retina"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// The labels of the map of layers.
const (
	nerveFibres uint8 = iota + 1
	restOfRetina
)

// micrometresInLabel is what one step of a thickness map stands for.
const micrometresInLabel = 4

// An eye is the B-scans of one, in the order in which they came.
type eye struct {
	side  rings.Code
	scans []bScan
}

type bScan struct {
	// retina and fibres are thicknesses in micrometres. They are nil if the layers were not found, or have no scale.
	retina, fibres []float32
	segmented      bool
	place          scanPlace
}

// layers segments the frames of an OCT image.
type layers struct {
	Source
	eye
	labelled policy.LabelMap
}

func newLayers(s Source) observer {
	class := dicom.UIDName(s.Data.Text(tag.SOPClassUID))
	isTomogram := strings.HasPrefix(class, "Ophthalmic Tomography") || strings.EqualFold(s.Data.Text(tag.Modality), "OPT") && !strings.Contains(class, "Ophthalmic")
	if !isTomogram || !isGrey(s.Image) {
		return nil
	}
	return &layers{Source: s, eye: eye{side: results.Side(s.Data)}, labelled: emptyMap(s.Image)}
}

func (l *layers) observe(index int, frame *pixels.Frame) {
	// Without a scale the search takes the usual depth, which is near enough to draw the layers.
	const usualDepth = 2000
	scan := bScan{place: placeOfScan(l.Data, index, frame.Columns)}
	size := spacingOf(l.Data, index)
	rowSize := cmp.Or(1000*size[1], usualDepth/float64(frame.Rows))
	found, ok := retina.Segment(frame.Columns, frame.Rows, rowSize, func(into []float64, y int) {
		if frame.Row(into, y, 0); frame.Photometric == pixels.Monochrome1 {
			for x := range into {
				into[x] = -into[x]
			}
		}
	})
	// A mask over the retina leaves edges that are no layers.
	for _, box := range l.Masks {
		for x := max(0, box.Min.X); ok && x < min(box.Max.X, frame.Columns); x++ {
			if margin := float32(100 / rowSize); float32(box.Max.Y) > found.ILM[x]-margin && float32(box.Min.Y) < found.BM[x]+margin {
				found.ILM[x] = float32(math.NaN())
			}
		}
	}
	if scan.segmented = ok; ok && size[1] > 0 {
		scan.retina, scan.fibres = make([]float32, frame.Columns), make([]float32, frame.Columns)
		for x, ilm := range found.ILM {
			scan.retina[x], scan.fibres[x] = (found.BM[x]-ilm)*float32(rowSize), (found.RNFL[x]-ilm)*float32(rowSize)
		}
	}
	l.scans = append(l.scans, scan)
	appendLabels(&l.labelled, func(x, y int) uint8 {
		switch middle := float32(y) + 0.5; {
		case !ok || !(middle >= found.ILM[x] && middle < found.BM[x]):
			return unlabelled
		case middle < found.RNFL[x]:
			return nerveFibres
		}
		return restOfRetina
	})
}

func (l *layers) report(found *Found) {
	if l.eye.report(found); slices.ContainsFunc(l.scans, func(s bScan) bool { return s.segmented }) {
		found.addMap("layers", l.labelled)
	}
	if len(l.scans) == 1 {
		found.eye = &l.eye
	}
}

// report gives no number unless most of the B-scans have one.
func (e *eye) report(found *Found) {
	var all glossary.Findings
	defer func() { found.add(glossary.RetinaLayers, all) }()
	var whole, fibres [][]float32
	var segmented int
	for _, scan := range e.scans {
		if scan.retina != nil {
			whole, fibres = append(whole, scan.retina), append(fibres, scan.fibres)
		}
		if scan.segmented {
			segmented++
		}
	}
	switch {
	case 2*segmented <= len(e.scans):
		all.Note(glossary.NotSegmented)
		return
	case len(whole) == 0:
		all.Note(glossary.NoSpacing)
		return
	case segmented < len(e.scans):
		all.Note(glossary.SomeScansLost)
	}
	all.PutForEye(glossary.RetinaThickness, glossary.Region{}, e.side, retina.Mean(whole...))
	all.PutForEye(glossary.RNFLThickness, glossary.Region{}, e.side, retina.Mean(fibres...))
	if len(e.scans) == 1 {
		return
	}
	lines, assumed := linesOf(e.scans)
	thickness, ok := retina.MapOf(lines)
	if !ok {
		all.Note(glossary.NoScanSpacing)
		return
	}
	if assumed {
		all.Note(glossary.OrderAssumed)
	}
	found.addMap("thickness", thicknessLabels(thickness))
	centre, hasPit := thickness.Fovea()
	if thickness.Grid(centre, e.side, glossary.RetinaThickness, glossary.MacularVolume, &all); !hasPit {
		all.Note(glossary.NoFovea)
	}
}

func thicknessLabels(m retina.Map) policy.LabelMap {
	labelled := policy.LabelMap{Columns: m.Columns, Rows: m.Rows, Frames: 1}
	appendLabels(&labelled, func(x, y int) uint8 {
		if steps := float64(m.Thickness[y*m.Columns+x]) / micrometresInLabel; steps > 0 {
			return uint8(min(math.Round(steps), math.MaxUint8))
		}
		return unlabelled
	})
	return labelled
}

// deviceMap reads the thickness map that a device has made.
type deviceMap struct {
	Source
	retina.Map
	note rings.Code
}

func newDeviceMap(s Source) observer {
	if !strings.HasPrefix(dicom.UIDName(s.Data.Text(tag.SOPClassUID)), "Ophthalmic Thickness Map") || s.Image.Samples != 1 {
		return nil
	}
	return &deviceMap{Source: s}
}

func (d *deviceMap) observe(index int, frame *pixels.Frame) {
	mapping := d.Data.Item(tag.RealWorldValueMappingSequence)
	slope, hasSlope := mapping.Float(tag.RealWorldValueSlope)
	intercept, _ := mapping.Float(tag.RealWorldValueIntercept)
	unit, known := glossary.Micrometre.From(1, mapping.Item(tag.MeasurementUnitsCodeSequence).Text(tag.CodeValue))
	if !hasSlope || !known || index > 0 {
		d.note = glossary.UnknownUnit
		return
	}
	first, _ := mapping.Float(tag.RealWorldValueFirstValueMapped)
	last, bounded := mapping.Float(tag.RealWorldValueLastValueMapped)
	d.Map = retina.Map{Columns: frame.Columns, Rows: frame.Rows, Size: spacingOf(d.Data, 0), Thickness: make([]float32, 0, frame.Columns*frame.Rows)}
	row := make([]float64, frame.Columns)
	for y := range frame.Rows {
		frame.Row(row, y, 0)
		for x, stored := range row {
			thickness := (stored*slope + intercept) * unit
			if thickness <= 0 || bounded && (stored < first || stored > last) || isMasked(d.Masks, x, y) {
				thickness = math.NaN()
			}
			d.Thickness = append(d.Thickness, float32(thickness))
		}
	}
}

func (d *deviceMap) report(found *Found) {
	const absolute, nerveFibreLayer, toPigment, toMembrane = "111930", "111925", "111928", "111929"
	var all glossary.Findings
	defer func() { found.add(glossary.DeviceResults, all) }()
	kind := d.Data.Item(tag.OphthalmicThicknessMapTypeCodeSequence).Text(tag.CodeValue)
	between := d.Data.Item(tag.RetinalThicknessDefinitionCodeSequence).Text(tag.CodeValue)
	quantity, side := glossary.DeviceRetinaThickness, results.Side(d.Data)
	switch {
	case kind != "" && kind != absolute, !slices.Contains([]string{"", nerveFibreLayer, toPigment, toMembrane}, between):
		d.note = glossary.OtherLayers
	case between == nerveFibreLayer:
		quantity = glossary.DeviceRNFLThickness
	}
	if all.Note(d.note); d.note != "" {
		return
	}
	if all.PutForEye(quantity, glossary.Region{}, side, retina.Mean(d.Thickness)); len(all.Values) == 0 || between == nerveFibreLayer {
		return
	}
	found.addMap("device_thickness", thicknessLabels(d.Map))
	const finest, coarsest = 0.002, 0.3
	if min(d.Size[0], d.Size[1]) < finest || max(d.Size[0], d.Size[1]) > coarsest {
		all.Note(glossary.NoSpacing)
		return
	}
	centre, hasPit := d.fovea()
	if d.Grid(centre, side, quantity, glossary.DeviceMacularVolume, &all); !hasPit {
		all.Note(glossary.NoFovea)
	}
}

// fovea takes the device's word, if it gives one.
func (d *deviceMap) fovea() (centre [2]float64, found bool) {
	at := d.Data.Floats(tag.AnatomicStructureReferencePoint)
	structure := d.Data.Item(tag.PrimaryAnatomicStructureSequence).Text(tag.CodeValue)
	if len(at) != 2 || !slices.Contains([]string{"", "67046006", "T-AA621"}, structure) || !(at[0] >= 0 && at[1] >= 0 && at[0] <= float64(d.Columns) && at[1] <= float64(d.Rows)) {
		return d.Fovea()
	}
	return [2]float64{(at[0] - 0.5) * d.Size[0], (at[1] - 0.5) * d.Size[1]}, true
}

// spacingOf returns the size of a frame's pixels across and down, in millimetres, or zero.
func spacingOf(data *dicom.DataSet, frame int) [2]float64 {
	spacing := slicestack.ForFrame(data, frame, tag.PixelMeasuresSequence).Floats(tag.PixelSpacing)
	if len(spacing) != 2 || !(min(spacing[0], spacing[1]) > 0) || math.IsInf(spacing[0]+spacing[1], 0) {
		return [2]float64{}
	}
	return [2]float64{spacing[1], spacing[0]}
}
