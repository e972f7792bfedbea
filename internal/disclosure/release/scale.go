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
	wider       = "(wider ranges)"
)

// chartOf counts a column's rows by what their cells say, and never shares a cell out among the values that it covers.
// Numbers and dates go in bins if most cells fit one. It reads column alone, so a chart of the output tells nothing more than the output.
func chartOf(title string, column *table.Column, kind table.Kind) bundle.Chart {
	rows := map[string]float64{}
	for row := range column.Codes {
		rows[column.Cell(row)]++
	}
	chart, all := bundle.Chart{Title: title}, float64(len(column.Codes))
	add := func(label string, rows float64) {
		chart.Bars = append(chart.Bars, bundle.Bar{Label: label, Value: table.Round(rows/all, 3), Text: percent(rows / all)})
	}
	spans := spansOf(rows, kind)
	for bins := barsInChart; bins >= 3 && len(rows) > barsInChart && len(spans) > 0; bins /= 2 {
		edges, counts, across := binned(spans, rows, bins)
		if 4*across > all {
			continue
		}
		for bin, count := range counts {
			add(strings.Replace(aggregate.BinName(edges, bin), table.Any, "has a value", 1), count)
		}
		if across > 0 {
			add(wider, across)
		}
		maps.DeleteFunc(rows, func(cell string, _ float64) bool { _, isBinned := spans[cell]; return isBinned })
		break
	}
	cells, rest := slices.SortedFunc(maps.Keys(rows), func(a, b string) int { return cmp.Or(cmp.Compare(rows[b], rows[a]), strings.Compare(a, b)) }), 0.0
	for _, cell := range cells[min(len(cells), barsInChart):] {
		rest += rows[cell]
	}
	cells = cells[:min(len(cells), barsInChart)]
	slices.SortStableFunc(cells, func(a, b string) int { return cmp.Compare(spans[a][0], spans[b][0]) })
	for _, cell := range cells {
		add(cmp.Or(cell, missing), rows[cell])
	}
	if rest > 0 {
		add(others, rest)
	}
	return chart
}

// spansOf gives the ends of the cells that have an order. A date counts as its year.
func spansOf(rows map[string]float64, kind table.Kind) map[string][2]float64 {
	number := func(text string) (float64, bool) {
		if kind == table.Date {
			date, err := time.Parse(time.DateOnly, text)
			return float64(date.Year()), err == nil
		}
		number, err := strconv.ParseFloat(text, 64)
		return number, kind == table.Number && err == nil && !math.IsNaN(number) && !math.IsInf(number, 0)
	}
	spans := map[string][2]float64{}
	for cell := range rows {
		low, high := table.Ends(cell)
		from, hasFrom := number(low)
		if to, hasTo := number(high); hasFrom && hasTo {
			spans[cell] = [2]float64{from, to}
		}
	}
	return spans
}

// binned counts the rows whose cell lies within each of up to so many bins, and those whose cell lies across an edge.
func binned(spans map[string][2]float64, rows map[string]float64, bins int) (edges, counts []float64, across float64) {
	// The inner ends, since the outer ones may be open.
	low, high, whole := math.Inf(1), math.Inf(-1), true
	for _, span := range spans {
		low, high, whole = min(low, span[1]), max(high, span[0]), whole && span[0] == math.Trunc(span[0])
	}
	edges = slices.DeleteFunc(aggregate.RoundEdges(low, max(low, high), bins), func(edge float64) bool { return whole && edge != math.Trunc(edge) })
	counts = make([]float64, len(edges)+1)
	for cell, span := range spans {
		if bin := aggregate.Bin(edges, span[0]); bin == aggregate.Bin(edges, span[1]) {
			counts[bin] += rows[cell]
		} else {
			across += rows[cell]
		}
	}
	return edges, counts, across
}
