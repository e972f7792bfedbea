package features

import (
	"math"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// The labels of a tissue map.
const (
	unlabelled uint8 = iota
	fat
	muscle
	bone
	labels
)

const squareMillimetres = 100 // in a cm²

var areaNames = [labels]rings.Code{fat: "fat_cm2", muscle: "muscle_cm2", bone: "bone_cm2"}

// bands are the ranges of body-composition studies, in whole Hounsfield units:
// fat from -190 to -30, muscle from -29 to 150, and bone above 400.
var bands = [...]band{
	{math.Inf(-1), -190.5, unlabelled}, {-190.5, -29.5, fat}, {-29.5, 150.5, muscle}, {150.5, 400.5, unlabelled}, {400.5, math.Inf(1), bone},
}

type band struct {
	from, below float64
	label       uint8
}

// bandOf leaves what is not a number, or is infinite upwards, in an empty band without a label.
func bandOf(hu float64) band {
	for i := range bands {
		if hu < bands[i].below {
			return bands[i]
		}
	}
	return band{}
}

// tissue labels CT slices. Its methods do nothing on a nil one.
type tissue struct {
	labelled policy.LabelMap
	// counts is of the frame at hand, and areas of the measured frames before it, in mm².
	counts   [labels]int
	areas    [labels]float64
	measured int
}

func newTissue(s Source) *tissue {
	if unitOf(s) != hounsfield || !isCrossSection(s.Data) {
		return nil
	}
	return &tissue{labelled: emptyMap(s.Image)}
}

func (t *tissue) add(row []float64, by scale) {
	if t == nil {
		return
	}
	for start := 0; start < len(row); {
		in, end := bandOf(by.apply(row[start])), start+1
		for ; end < len(row); end++ {
			if hu := by.apply(row[end]); !(hu >= in.from && hu < in.below) {
				break
			}
		}
		t.counts[in.label] += end - start
		t.labelled.Append(in.label, end-start)
		start = end
	}
}

func (t *tissue) endFrame(data *dicom.DataSet, frame int) {
	if t == nil {
		return
	}
	if spacing := spacingOf(data, frame); spacing[0] > 0 {
		for label, count := range t.counts {
			t.areas[label] += float64(count) * spacing[0] * spacing[1]
		}
		t.measured++
	}
	clear(t.counts[:])
}

func (t *tissue) report(found *Found) {
	if t == nil {
		return
	}
	areas := glossary.Findings{Values: measures{}}
	if t.measured == 0 {
		areas.Note(glossary.NoSpacing)
	}
	for label := fat; label < labels && t.measured > 0; label++ {
		areas.Values[areaNames[label]] = t.areas[label] / squareMillimetres / float64(t.measured)
	}
	found.add(glossary.TissueBands, areas)
	found.addMap("tissue", t.labelled)
}
