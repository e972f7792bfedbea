package glossary

import (
	"maps"
	"math"
	"slices"

	"github.com/ringfence/ringfence/rings"
)

// Findings are the measures of one capture or series, and notes on what is missing from them. The zero Findings has none.
type Findings struct {
	Values map[rings.Code]float64
	Notes  []rings.Code
	// Worded has the terms that a report's own words describe better than [Describe] does. They stay in Ring 1.
	Worded map[rings.Code]Term
}

// IsPHI implements phi.Marker.
func (Findings) IsPHI() {}

// Put adds a measure, or a note if no body has such a value.
func (f *Findings) Put(q Quantity, region Region, side rings.Code, value float64) {
	if !(value >= q.Low && value <= q.High) {
		f.Note(Implausible)
		return
	}
	if f.Values == nil {
		f.Values = map[rings.Code]float64{}
	}
	f.Values[q.Name(region, side)] = rounded(value)
}

// PutForEye adds a measure under its side's name, if that is known, and under the name that both eyes share.
func (f *Findings) PutForEye(q Quantity, region Region, side rings.Code, value float64) {
	f.Put(q, region, side, value)
	f.MeanOfSides(q, region)
}

// MeanOfSides gives the name without a side the mean of the sides that have a value.
func (f *Findings) MeanOfSides(q Quantity, region Region) {
	var sum, sides float64
	for _, side := range []rings.Code{Left, Right} {
		if value, has := f.Values[q.Name(region, side)]; has {
			sum, sides = sum+value, sides+1
		}
	}
	if sides > 0 {
		f.Put(q, region, "", sum/sides)
	}
}

// rounded keeps six digits, which hides the last bits of a conversion and leaves no room for anything else.
func rounded(value float64) float64 {
	if value == 0 {
		return 0
	}
	shift := 5 - int(math.Floor(math.Log10(math.Abs(value))))
	if shift < 0 {
		return math.Round(value/math.Pow10(-shift)) * math.Pow10(-shift)
	}
	return math.Round(value*math.Pow10(min(shift, 12))) / math.Pow10(min(shift, 12))
}

// Note adds each note that it lacks.
func (f *Findings) Note(notes ...rings.Code) {
	for _, note := range notes {
		if note != "" && !slices.Contains(f.Notes, note) {
			f.Notes = append(f.Notes, note)
		}
	}
}

// Add takes in other findings.
func (f *Findings) Add(other Findings) {
	f.Values, f.Worded = merged(f.Values, other.Values), merged(f.Worded, other.Worded)
	f.Note(other.Notes...)
}

func merged[V any](into, from map[rings.Code]V) map[rings.Code]V {
	if into == nil {
		return maps.Clone(from)
	}
	maps.Copy(into, from)
	return into
}

// Term returns what one of its names stands for.
func (f *Findings) Term(name rings.Code) Term {
	if term, worded := f.Worded[name]; worded {
		return term
	}
	return Describe(name)
}
