package aggregate

import (
	"math"
	"slices"
	"sort"
	"strconv"

	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// usualBins is the most that a histogram has, unless they are declared.
const usualBins = 12

// banded returns a group's column with its dates as years or months, and its numbers in their bins.
func banded(c *table.Column, declared plan.Column, edges []float64) *table.Column {
	if c.Kind != table.Date && len(declared.Bins) == 0 {
		return c
	}
	return c.Recode(c.Kind, func(code int) table.Value {
		value := c.Value(code)
		switch {
		case !value.Ordered:
		case c.Kind != table.Date:
			value.Text = BinName(edges, Bin(edges, value.Number))
		case value.Text[0] == '[':
		case declared.Period == "month":
			value.Text = value.Text[:len("2006-01")]
		default:
			value.Text = value.Text[:len("2006")]
		}
		return value
	})
}

// declaredEdges drops the edges that would part the ages over 89.
func declaredEdges(declared plan.Column) []float64 {
	isAge := declared.SafeHarborType() == plan.Age
	return slices.DeleteFunc(slices.Clone(declared.Bins), func(edge float64) bool { return isAge && edge > table.PooledAge })
}

// usableEdges also drops the edges that would cut through values pooled under Safe Harbor.
func usableEdges(c *table.Column, declared plan.Column) []float64 {
	edges := declaredEdges(declared)
	for _, value := range c.Values[:len(c.Numbers)] {
		if low, high := table.Ends(value); low != high {
			from, _ := strconv.ParseFloat(low, 64)
			to, _ := strconv.ParseFloat(high, 64)
			edges = slices.DeleteFunc(edges, func(edge float64) bool { return from < edge && edge <= to })
		}
	}
	return edges
}

// Bin returns how many edges lie at or below value.
func Bin(edges []float64, value float64) int {
	return sort.Search(len(edges), func(i int) bool { return edges[i] > value })
}

// BinName names a bin. The first and the last are open, so that they show no least or greatest value.
func BinName(edges []float64, bin int) string {
	switch {
	case len(edges) == 0:
		return table.Any
	case bin == 0:
		return "under " + table.Format(edges[0])
	case bin == len(edges):
		return table.Format(edges[bin-1]) + " and over"
	}
	return table.Format(edges[bin-1]) + " to under " + table.Format(edges[bin])
}

// RoundEdges returns up to so many round numbers between low and high.
func RoundEdges(low, high float64, most int) (edges []float64) {
	bins := float64(most)
	step := math.Pow(10, math.Floor(math.Log10((high-low)/bins)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor*bins >= high-low {
			step *= factor
			break
		}
	}
	for i := 1.0; i <= bins && step > 0; i++ {
		if edge := table.Round((math.Floor(low/step)+i)*step, 12); edge > low && edge <= high {
			edges = append(edges, edge)
		}
	}
	return slices.Compact(edges)
}

// filledEdges drops edges until every bin holds k of values, which are sorted.
func filledEdges(edges, values []float64, k int) (kept []float64) {
	below := 0
	for _, edge := range edges {
		if upTo := sort.SearchFloat64s(values, edge); upTo-below >= k && len(values)-upTo >= k {
			kept, below = append(kept, edge), upTo
		}
	}
	return kept
}
