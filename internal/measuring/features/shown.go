package features

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/wire"
)

// Shown returns the measures with what they stand for, in the order in which they are listed. If every
// is false, it leaves out those of the picture's quality, and the mean of two sides.
func (f *Found) Shown(every bool) wire.Measurements {
	shown, findings := wire.Measurements{Measures: []wire.Measure{}, Notes: []wire.Reason{}, Maps: []wire.LabelMap{}}, f.Findings()
	sided := map[glossary.Term]bool{}
	withoutSide := func(t glossary.Term) glossary.Term {
		t.Name, t.Side = "", ""
		return t
	}
	for _, name := range slices.Sorted(maps.Keys(f.Measures)) {
		term := findings.Term(name)
		shown.Measures = append(shown.Measures, wire.Measure{Term: term, Version: f.Methods[term.Method], Value: f.Measures[name]})
		sided[withoutSide(term)] = sided[withoutSide(term)] || term.Side != ""
	}
	shown.Measures = slices.DeleteFunc(shown.Measures, func(m wire.Measure) bool {
		return math.IsNaN(m.Value) || math.IsInf(m.Value, 0) || !every && (!m.IsClinical() || m.Side == "" && sided[withoutSide(m.Term)] && m.SharesSides())
	})
	slices.SortStableFunc(shown.Measures, func(a, b wire.Measure) int { return glossary.Compare(a.Term, b.Term) })
	for _, note := range f.Notes {
		why, next := glossary.Explain(note)
		shown.Notes = append(shown.Notes, wire.Reason{Code: note, Why: why, Next: next})
	}
	for _, name := range slices.Sorted(maps.Keys(f.Maps)) {
		m := f.Maps[name]
		labelled := wire.LabelMap{Name: name, Columns: m.Columns, Rows: m.Rows, Frames: m.Frames, Runs: m.Runs, Legend: legends[name]}
		if isThickness(name) {
			labelled.Step = micrometresInLabel
		}
		shown.Maps = append(shown.Maps, labelled)
	}
	return shown
}

// IsPartOfSeries reports whether the capture is a slice or a B-scan, which says little alone.
func (f *Found) IsPartOfSeries() bool { return f.eye != nil || f.Methods[glossary.TissueBands] > 0 }

// ForSeries returns it without what [Series.Add] does not need, so that it can wait for its turn.
func (f Found) ForSeries() Found {
	f.Maps, f.Embeddings = nil, nil
	return f
}

// Edition returns a short hash of all that the gate measures by: the built-in methods, and this model.
func Edition(m Model) string {
	declared, _ := json.Marshal([]any{glossary.Versions, m.Command, max(1, m.Version), m.Modalities, m.Numbers, m.Embeddings, m.Masks}) // numbers and text always encode
	sum := sha256.Sum256(declared)
	return hex.EncodeToString(sum[:6])
}
