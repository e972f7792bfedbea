package aggregate

import (
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

const (
	// missed is the chance that a figure lies outside its margin.
	missed = 0.05
	// grid is the steps from the middle of a measure's bounds to either end. Sums are of whole steps.
	grid = 1 << 20
	// Quantiles are read off a histogram of so many bins between the bounds.
	quantileBins = 32
)

// A private builder spends epsilon in equal shares, one on each query. A query is one number, or one histogram,
// for every group of a table. Whatever is done with the answers costs nothing. docs/internals/noise.md has the argument.
type private struct {
	*builder
	share *big.Rat
	// reach is the groups of the table in hand that one person counts in.
	reach int64
}

// queries counts those that the plan makes.
func queries(p plan.Plan) int64 {
	count := 1 // of everyone
	for _, t := range p.Tables {
		each := len(wanted(t, plan.Quantiles, plan.Histogram)) + 2*len(wanted(t, plan.Trend)) + 2*min(1, len(wanted(t, plan.Mean, plan.Sum)))
		count += min(1, len(t.By)) + each*len(p.Measures(t))
	}
	return int64(count)
}

// privateTables adds every table with differential privacy.
func (b *builder) privateTables() {
	epsilon, _ := new(big.Rat).SetString(strconv.FormatFloat(b.Plan.Epsilon, 'f', -1, 64))
	p := private{b, epsilon.Quo(epsilon, big.NewRat(queries(b.Plan), 1)), 1}
	total := p.count(len(b.everyone))
	for _, t := range b.Plan.Tables {
		most := max(1, b.Plan.MaxGroups)
		groups := b.everyGroup(t, most)
		if p.reach = int64(min(most, len(groups))); len(t.By) == 0 {
			b.add(Row{Table: t.Name}, plan.Count, len(b.everyone), total)
		} else {
			groups = p.counts(t, groups, total)
		}
		for _, measure := range b.Plan.Measures(t) {
			for _, g := range groups {
				p.describe(t, measure, g)
			}
		}
	}
}

func (p private) laplace(sensitivity int64) noise.Laplace {
	return noise.NewLaplace(sensitivity*p.reach, p.share)
}

func (p private) count(people int) noise.Figure {
	l := p.laplace(1)
	return noise.Figure{Value: l.Add(int64(people)), Margin: l.Margin(missed), Exact: float64(people)}
}

// counts adds them, and returns the groups that are shown. The noisy count decides, since the true one would tell.
func (p private) counts(t plan.Table, groups []group, total noise.Figure) (shown []group) {
	first := len(p.Rows)
	for _, g := range groups {
		row := Row{Table: t.Name, Group: g.names}
		if count := p.count(len(g.people)); count.Value >= float64(p.Plan.K) {
			p.add(row, plan.Count, len(g.people), count)
			shown = append(shown, g)
		} else {
			p.withhold(row, plan.Count)
		}
	}
	p.addUp(t, total, p.Rows[first:])
	return shown
}

func (p private) describe(t plan.Table, measure plan.Column, g group) {
	row, values := Row{Table: t.Name, Group: g.names, Measure: measure.Name}, p.sample(g.people, p.level(measure)).Values
	p.means(row, values, measure.Bounds, wanted(t, plan.Mean, plan.Sum))
	if t.Wants(plan.Quantiles) {
		p.quantiles(row, values, measure.Bounds, t.Points())
	}
	if t.Wants(plan.Histogram) {
		p.histogram(row, values, measure)
	}
	if t.Wants(plan.Trend) {
		bounds := measure.TrendBounds
		if width := measure.Bounds[1] - measure.Bounds[0]; len(bounds) == 0 {
			bounds = []float64{-width, width}
		}
		p.means(row, p.sample(g.people, p.trend(measure, bounds)).Values, bounds, []string{plan.Trend})
	}
}

// means makes two queries: how many have a value, and the sum of their distances from the middle of the bounds.
func (p private) means(row Row, values, bounds []float64, statistics []string) {
	if len(statistics) == 0 {
		return
	}
	middle, half := (bounds[0]+bounds[1])/2, (bounds[1]-bounds[0])/2
	var steps int64
	for _, value := range values {
		steps += min(max(int64(math.Round((value-middle)/half*grid)), -grid), grid)
	}
	counting, adding := p.laplace(1), p.laplace(grid)
	count, sum := counting.Add(int64(len(values))), adding.Add(steps)/grid*half
	if count < float64(p.Plan.K) {
		p.withhold(row, statistics...)
		return
	}
	countOff, sumOff := counting.Margin(missed/2), (adding.Margin(missed/2)+count)/grid*half
	for _, statistic := range statistics {
		// The mean is off by the sum's noise, less the count's times the true distance from the middle.
		distance := min(half, (math.Abs(sum)+sumOff)/max(1, count-countOff))
		figure := noise.Figure{Value: min(max(middle+sum/count, bounds[0]), bounds[1]), Margin: min(2*half, (sumOff+distance*countOff)/count)}
		if statistic == plan.Sum {
			figure = noise.Figure{Value: middle*count + sum, Margin: sumOff + math.Abs(middle)*countOff}
		}
		p.add(row, statistic, len(values), figure.Rounded())
	}
}

// binned makes one query, and also returns the sum of its counts.
func (p private) binned(values, edges []float64) (counts []noise.Figure, sum float64) {
	people := make([]int, len(edges)+1)
	for _, value := range values {
		people[Bin(edges, value)]++
	}
	for _, n := range people {
		counts = append(counts, p.count(n))
		sum += counts[len(counts)-1].Value
	}
	return counts, sum
}

// histogram joins each bin whose noisy count is under k to its neighbour.
func (p private) histogram(row Row, values []float64, measure plan.Column) {
	edges, k := declaredEdges(measure), float64(p.Plan.K)
	if len(edges) == 0 {
		edges = slices.DeleteFunc(RoundEdges(measure.Bounds[0], measure.Bounds[1], usualBins), func(edge float64) bool { return edge == measure.Bounds[1] })
	}
	counts, rest := p.binned(values, edges)
	joined, parts, kept := []noise.Figure{{}}, []int{0}, []float64(nil)
	for bin, count := range counts {
		last := len(joined) - 1
		joined[last].Value, joined[last].Exact, rest = joined[last].Value+count.Value, joined[last].Exact+count.Exact, rest-count.Value
		if parts[last]++; bin < len(edges) && joined[last].Value >= k && rest >= k {
			joined, parts, kept = append(joined, noise.Figure{}), append(parts, 0), append(kept, edges[bin])
		}
	}
	if len(kept) == 0 {
		p.withhold(row, plan.Histogram)
		return
	}
	for bin, count := range joined {
		row.Point, count.Margin = BinName(kept, bin), math.Ceil(counts[0].Margin*math.Sqrt(float64(parts[bin])))
		p.add(row, plan.Histogram, int(count.Exact), count)
	}
}

// quantiles gives those that have k people on each side, by the noisy counts.
func (p private) quantiles(row Row, values, bounds, points []float64) {
	width, edges := (bounds[1]-bounds[0])/quantileBins, make([]float64, quantileBins-1)
	for i := range edges {
		edges[i] = bounds[0] + float64(i+1)*width
	}
	counts, people := p.binned(values, edges)
	// binAt returns how far along the bins their running count first reaches rank.
	binAt := func(rank float64) float64 {
		for bin, count := range counts {
			if rank <= max(0, count.Value) {
				return float64(bin) + max(0, rank)/max(1, count.Value)
			}
			rank -= count.Value
		}
		return quantileBins
	}
	for _, point := range points {
		row.Point = table.Format(point)
		if min(point, 1-point)*people < float64(p.Plan.K) {
			p.withhold(row, Quantile)
			continue
		}
		// The noise of the bins below counts for 1 - point of itself in the rank, and that of those above for point.
		at := binAt(point * people)
		off := 1 + 2.5*p.laplace(1).Spread()*math.Sqrt((at+1)*(1-point)*(1-point)+(quantileBins-at+1)*point*point)
		margin := max(at-math.Floor(binAt(point*people-off)), math.Floor(binAt(point*people+off))+1-at)
		p.add(row, Quantile, len(values), noise.Figure{Value: bounds[0] + at*width, Margin: margin * width}.Rounded())
	}
}
