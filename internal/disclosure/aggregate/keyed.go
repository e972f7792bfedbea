package aggregate

import (
	"math"
	"slices"
	"sort"

	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// keyedTables adds every table with keyed noise.
func (b *builder) keyedTables() {
	for _, t := range b.Plan.Tables {
		var shown []group
		first := len(b.Rows)
		for _, g := range b.groups(t) {
			row := Row{Table: t.Name, Group: g.names}
			if len(g.people) < b.Plan.K {
				b.withhold(row, plan.Count)
				continue
			}
			people := make([]noise.Person, len(g.people))
			for i, rows := range g.people {
				people[i] = b.Persons[b.People[rows[0]]]
			}
			b.add(row, plan.Count, len(people), b.count(people))
			shown = append(shown, g)
		}
		if len(t.By) > 0 && len(shown) > 0 {
			b.addUp(t, b.count(b.Persons), b.Rows[first:])
		}
		for _, measure := range b.Plan.Measures(t) {
			b.keyedLevels(t, measure, shown)
			b.keyedTrends(t, measure, shown)
		}
	}
}

func (b *builder) count(people []noise.Person) noise.Figure {
	count := b.Key.Count(people, max(1, b.Plan.Rounding))
	count.Value = max(0, count.Value)
	return count
}

// isLarge reports whether a sample has k people. If it has some but not enough, the approver is told.
func (b *builder) isLarge(s noise.Sample, row Row, statistics ...string) bool {
	if n := len(s.Values); 0 < n && n < b.Plan.K {
		b.withhold(row, statistics...)
	}
	return len(s.Values) >= b.Plan.K
}

func (b *builder) keyedLevels(t plan.Table, measure plan.Column, groups []group) {
	statistics := wanted(t, plan.Mean, plan.Sum, plan.Quantiles, plan.Histogram)
	if len(statistics) == 0 {
		return
	}
	level := b.level(measure)
	column, edges := b.distinct(level), usableEdges(b.Table.Column(measure.Name), measure)
	for _, g := range groups {
		row, s := Row{Table: t.Name, Group: g.names, Measure: measure.Name}, b.sample(g.people, level)
		if !b.isLarge(s, row, statistics...) {
			continue
		}
		if t.Wants(plan.Mean) {
			b.add(row, plan.Mean, len(s.Values), b.Key.Mean(s, column))
		}
		if t.Wants(plan.Sum) {
			b.add(row, plan.Sum, len(s.Values), b.Key.Sum(s, column))
		}
		if t.Wants(plan.Quantiles) {
			b.keyedQuantiles(row, t.Points(), s, column)
		}
		if t.Wants(plan.Histogram) {
			b.keyedHistogram(row, edges, s)
		}
	}
}

func (b *builder) keyedTrends(t plan.Table, measure plan.Column, groups []group) {
	if !t.Wants(plan.Trend) {
		return
	}
	trend := b.trend(measure, measure.TrendBounds)
	column := b.distinct(trend)
	for _, g := range groups {
		row := Row{Table: t.Name, Group: g.names, Measure: measure.Name}
		if s := b.sample(g.people, trend); b.isLarge(s, row, plan.Trend) {
			b.add(row, plan.Trend, len(s.Values), b.Key.Mean(s, column))
		}
	}
}

// keyedQuantiles gives those that have k people on each side, so that none is near the least or the greatest value.
func (b *builder) keyedQuantiles(row Row, points []float64, s noise.Sample, column []float64) {
	n := len(s.Values)
	placed := func(point float64) Row {
		at := point * float64(n-1)
		row.Point, row.Figure.Below, row.Figure.Above = table.Format(point), int(math.Ceil(at)), n-1-int(at)
		return row
	}
	points = slices.DeleteFunc(slices.Clone(points), func(point float64) bool {
		row := placed(point)
		isOuter := min(row.Figure.Below, row.Figure.Above) < b.Plan.K
		if isOuter {
			b.withhold(row, Quantile)
		}
		return isOuter
	})
	if len(points) > 0 {
		for i, figure := range b.Key.Quantiles(s, column, points) {
			b.add(placed(points[i]), Quantile, n, figure)
		}
	}
}

// keyedHistogram joins each small bin to its neighbour.
func (b *builder) keyedHistogram(row Row, edges []float64, s noise.Sample) {
	k, n := b.Plan.K, len(s.Values)
	if len(edges) == 0 && n >= 2*k {
		edges = RoundEdges(s.Values[k-1], s.Values[n-k], usualBins)
	}
	if edges = filledEdges(edges, s.Values, k); len(edges) == 0 {
		b.withhold(row, plan.Histogram)
		return
	}
	for bin, start := 0, 0; bin <= len(edges); bin++ {
		end := n
		if bin < len(edges) {
			end = sort.SearchFloat64s(s.Values, edges[bin])
		}
		row.Point = BinName(edges, bin)
		b.add(row, plan.Histogram, end-start, b.count(s.People[start:end]))
		start = end
	}
}
