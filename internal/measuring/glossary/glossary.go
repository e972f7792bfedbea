// Package glossary says what the name of each measure stands for: its unit, its region and side, and who computed it by
// which method. docs/reference/features.md gives the definitions.
package glossary

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/ringfence/ringfence/rings"
)

// Who computed a measure.
const (
	ByRingfence rings.Code = "ringfence"
	ByDevice    rings.Code = "device"
	ByModel     rings.Code = "model"
)

// The methods.
const (
	ImageStatistics rings.Code = "image_statistics"
	TissueBands     rings.Code = "tissue_bands"
	BodyWall        rings.Code = "body_wall"
	RetinaLayers    rings.Code = "retina_layers"
	LesionOutline   rings.Code = "lesion_outline"
	DXAResults      rings.Code = "dxa_results"
	DeviceResults   rings.Code = "device_results"
	Model           rings.Code = "model"
)

// Versions has that of each built-in method. Raise one whenever its results change, so that "ringfence remeasure" finds work.
var Versions = map[rings.Code]int{
	ImageStatistics: 1, TissueBands: 1, BodyWall: 1, RetinaLayers: 1, LesionOutline: 1, DXAResults: 1, DeviceResults: 1,
}

// The sides of a paired organ.
const (
	Left  rings.Code = "left"
	Right rings.Code = "right"
)

// ModelPrefix keeps a model from passing its numbers off as the built-in ones.
const ModelPrefix rings.Code = "model_"

// A Term is what one name stands for.
type Term struct {
	Name   rings.Code `json:"name"`
	Label  string     `json:"label"`
	Unit   string     `json:"unit,omitempty"`
	Region string     `json:"region,omitempty"`
	Side   rings.Code `json:"side,omitempty" enum:"left,right"`
	Method rings.Code `json:"method"`
	By     rings.Code `json:"computed_by" enum:"ringfence,device,model"`
}

// A Quantity is a measure before it has a region or a side.
type Quantity struct {
	// Stem and Unit start and end its names.
	Stem  rings.Code
	Label string
	Unit  Unit
	// Low and High are the least and the most that a body can have.
	Low, High float64
	Method    rings.Code
}

// A Region is a part of the body. The zero Region is none.
type Region struct {
	Code  rings.Code
	Label string
}

// Name returns that of the quantity in a region and on a side, either of which may be empty.
func (q Quantity) Name(region Region, side rings.Code) rings.Code {
	name := q.Stem
	for _, part := range []rings.Code{region.Code, side, q.Unit.Suffix} {
		if part != "" {
			name += "_" + part
		}
	}
	return name
}

// Term returns what [Quantity.Name] stands for.
func (q Quantity) Term(region Region, side rings.Code) Term {
	by := ByRingfence
	if q.Method == DXAResults || q.Method == DeviceResults {
		by = ByDevice
	}
	return Term{q.Name(region, side), q.Label, q.Unit.Symbol, region.Label, side, q.Method, by}
}

type ranked struct {
	Term
	rank int
}

// terms has every name that follows from the tables of this package.
var terms = sync.OnceValue(func() map[rings.Code]ranked {
	all := map[rings.Code]ranked{}
	add := func(regions []Region, quantities ...Quantity) {
		for _, q := range quantities {
			for _, region := range append([]Region{{}}, regions...) {
				for _, side := range []rings.Code{"", Left, Right} {
					if name := q.Name(region, side); all[name].Name == "" {
						all[name] = ranked{q.Term(region, side), len(all)}
					}
				}
			}
		}
	}
	add(ofEye.regions, ofEye.quantities...)
	add(ofDXA.regions, ofDXA.quantities...)
	add(nil, ofSkin...)
	add(nil, ofTissue...)
	for _, concept := range slices.Sorted(maps.Keys(Coded)) {
		add([]Region{Coded[concept].Region}, Coded[concept].Quantity)
	}
	add(nil, ofImages...)
	return all
})

// Describe returns what a name stands for. One that it does not know is its own label.
func Describe(name rings.Code) Term {
	if term, known := terms()[name]; known {
		return term.Term
	}
	if own, isModels := strings.CutPrefix(string(name), string(ModelPrefix)); isModels {
		return Term{Name: name, Label: strings.ReplaceAll(own, "_", " "), Method: Model, By: ByModel}
	}
	if term, ok := describeCoded(name); ok {
		return term
	}
	return Term{Name: name, Label: strings.ReplaceAll(string(name), "_", " "), Method: ImageStatistics, By: ByRingfence}
}

// IsClinical reports whether the term is about the patient, and not about the picture.
func (t Term) IsClinical() bool { return t.Method != ImageStatistics }

// SharesSides reports whether a term without a side is the mean of both, where they have values. A part of the whole body's is their sum.
func (t Term) SharesSides() bool {
	return t.Method != DXAResults || !slices.ContainsFunc(ofWholeBody, func(r Region) bool { return r.Label == t.Region })
}

// Compare puts terms in the order in which they are listed: as the tables of this package have them, and the rest by name.
func Compare(a, b Term) int {
	rank := func(t Term) int {
		if known, is := terms()[t.Name]; is {
			return known.rank
		}
		return len(terms())
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Name, b.Name))
}
