package release

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

const (
	barsInChart = 12
	missing     = "(missing)"
	others      = "(all others)"
)

// A scale is the bars of one column's charts: bins for what has an order, then the commonest words.
type scale struct {
	kind  table.Kind
	edges []float64
	// hasBins is false if no value has an order.
	hasBins bool
	words   []string
}

// scaleFor takes the bars from column alone, so that a chart of the output tells nothing more than the output.
func scaleFor(column *table.Column, kind table.Kind) scale {
	s, words := scale{kind: kind}, map[string]float64{}
	low, high, whole := math.Inf(1), math.Inf(-1), true
	s.share(column, func(from, to, _ float64) {
		low, high, s.hasBins = min(low, from), max(high, from), true
		whole = whole && from == math.Trunc(from) && to == math.Trunc(to)
	}, func(word string, rows float64) { words[word] += rows })
	if s.hasBins {
		s.edges = slices.DeleteFunc(aggregate.RoundEdges(low, high), func(edge float64) bool { return whole && edge != math.Trunc(edge) })
	}
	s.words = slices.SortedFunc(maps.Keys(words), func(a, b string) int { return cmp.Or(cmp.Compare(words[b], words[a]), strings.Compare(a, b)) })
	s.words = s.words[:min(len(s.words), barsInChart)]
	return s
}

// share hands out each cell's rows evenly to its parts: spans of numbers or years, and words.
func (s scale) share(column *table.Column, span func(from, to, rows float64), word func(text string, rows float64)) {
	counts := make([]float64, len(column.Values))
	for _, code := range column.Codes {
		counts[code]++
	}
	for code, cell := range column.Values {
		parts := strings.Split(cell, "|")
		for _, part := range parts {
			low, high := table.Ends(part)
			from, hasFrom := s.number(low)
			to, hasTo := s.number(high)
			if rows := counts[code] / float64(len(parts)); hasFrom && hasTo && s.kind != table.Text {
				span(from, to, rows)
			} else {
				word(cmp.Or(part, missing), rows)
			}
		}
	}
}

func (s scale) number(text string) (float64, bool) {
	if s.kind == table.Date {
		date, err := time.Parse(time.DateOnly, text)
		return float64(date.Year()), err == nil
	}
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil && !math.IsNaN(number) && !math.IsInf(number, 0)
}

func (s scale) chart(title string, column *table.Column) bundle.Chart {
	bins, words := make([]float64, len(s.edges)+1), map[string]float64{}
	s.share(column, func(from, to, rows float64) {
		const steps = 16
		for step := range steps {
			bins[aggregate.Bin(s.edges, from+(to-from)*(float64(step)+0.5)/steps)] += rows / steps
		}
	}, func(word string, rows float64) {
		if !slices.Contains(s.words, word) {
			word = others
		}
		words[word] += rows
	})
	chart := bundle.Chart{Title: title}
	add := func(label string, rows float64) {
		share := rows / float64(len(column.Codes))
		chart.Bars = append(chart.Bars, bundle.Bar{Label: label, Value: table.Round(share, 3), Text: percent(share)})
	}
	for bin, rows := range bins {
		if s.hasBins || rows > 0 {
			add(strings.Replace(aggregate.BinName(s.edges, bin), table.Any, "has a value", 1), rows)
		}
	}
	for _, word := range s.words {
		add(word, words[word])
	}
	if words[others] > 0 {
		add(others, words[others])
	}
	return chart
}
