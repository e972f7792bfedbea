package aggregate

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

const (
	// More digits of a mean would give the unrounded count away, and of a quantile one person's value.
	meanDigits     = 4
	quantileDigits = 3

	// DaysInYear turns dates into the years that a trend is given in.
	DaysInYear = 365.25
)

// A sample is those of a group who have a value, in the order of their values.
type sample struct {
	people [][]int32
	values []float64
}

func sampleOf(g group, valueOf func(rows []int32) (float64, bool)) (s sample) {
	type member struct {
		rows  []int32
		value float64
	}
	var members []member
	for _, rows := range g.people {
		if value, ok := valueOf(rows); ok {
			members = append(members, member{rows, value})
		}
	}
	slices.SortFunc(members, func(a, b member) int { return cmp.Or(cmp.Compare(a.value, b.value), int(a.rows[0]-b.rows[0])) })
	for _, m := range members {
		s.people, s.values = append(s.people, m.rows), append(s.values, m.value)
	}
	return s
}

// describe adds what a table asks for of one measure.
func (b *builder) describe(t plan.Table, measure plan.Column, groups []group) {
	column, wants := b.Table.Column(measure.Name), func(statistic string) bool { return slices.Contains(t.Statistics, statistic) }
	var levels, bins, trends []candidate
	edges := usableEdges(column, measure)
	for _, g := range groups {
		row := Row{Table: t.Name, Group: g.names, Measure: measure.Name}
		s := sampleOf(g, func(rows []int32) (float64, bool) { return Mean(column, rows) })
		var figures []Row
		if wants(plan.Mean) {
			figures = b.mean(row, plan.Mean, s)
		}
		if wants(plan.Quantiles) {
			figures = append(figures, b.quantiles(row, t.Quantiles, s)...)
		}
		levels = append(levels, b.valued(figures, s)...)
		if wants(plan.Histogram) {
			bins = append(bins, b.histogram(row, edges, s)...)
		}
		if wants(plan.Trend) {
			time := b.Table.Column(b.Plan.With(plan.Time)[0].Name)
			s := sampleOf(g, func(rows []int32) (float64, bool) { return slope(time, column, rows) })
			trends = append(trends, b.valued(b.mean(row, plan.Trend, s), s)...)
		}
	}
	key := spreadsheet.Key(measure.Name)
	b.publish(ledger.Layer{Columns: []string{key}}, levels)
	b.publish(ledger.Layer{Counted: true, Binned: key}, bins)
	b.publish(ledger.Layer{Columns: []string{key + " trend"}}, trends)
}

// valued returns figures as one candidate, if there are any.
func (b *builder) valued(figures []Row, s sample) []candidate {
	if len(figures) == 0 {
		return nil
	}
	cell := b.cell(figures[0].Group, s.people)
	cell.Values = [][]uint32{make([]uint32, len(s.values))}
	for i, value := range s.values {
		cell.Values[0][i] = ledger.DigestNumber(value)
	}
	return []candidate{{figures, cell}}
}

func (b *builder) mean(row Row, statistic string, s sample) []Row {
	if len(s.values) == 0 {
		return nil
	}
	for _, value := range s.values {
		row.Value += value / float64(len(s.values))
	}
	row.Statistic, row.Value = statistic, table.Round(row.Value, meanDigits)
	row.Figure = check.Figure{People: len(s.values), Largest: LargestShare(s.values)}
	if len(s.values) >= b.Plan.K && !(row.Figure.Largest <= MostOfAMean) {
		b.withhold(Dominated, row)
		return nil
	}
	return []Row{row}
}

// MostOfAMean is the share of a sum above which it is one person's.
const MostOfAMean = 0.5

// LargestShare returns the greatest part that one of values has in the sum of their sizes.
func LargestShare(values []float64) float64 {
	var largest, sum float64
	for _, value := range values {
		largest, sum = max(largest, math.Abs(value)), sum+math.Abs(value)
	}
	if sum == 0 {
		return 0
	}
	return largest / sum
}

// quantiles gives those that have k people on each side, so that none is the least or the greatest value.
func (b *builder) quantiles(row Row, points []float64, s sample) (rows []Row) {
	if len(points) == 0 {
		points = []float64{0.25, 0.5, 0.75}
	}
	for i := 0; i < len(points) && len(s.values) > 0; i++ {
		at := points[i] * float64(len(s.values)-1)
		lower := int(at)
		row.Statistic, row.Point = Quantile, table.Format(points[i])
		row.Figure = check.Figure{People: len(s.values), Below: int(math.Ceil(at)), Above: len(s.values) - 1 - lower}
		if min(row.Figure.Below, row.Figure.Above) < b.Plan.K {
			b.withhold(TooFew, row)
			continue
		}
		part := at - float64(lower)
		row.Value = table.Round((1-part)*s.values[lower]+part*s.values[lower+1], quantileDigits)
		rows = append(rows, row)
	}
	return rows
}

// histogram joins each small bin to its neighbour.
func (b *builder) histogram(row Row, edges []float64, s sample) (bins []candidate) {
	k, n := b.Plan.K, len(s.values)
	if len(edges) == 0 && n >= 2*k {
		edges = RoundEdges(s.values[k-1], s.values[n-k])
	}
	row.Statistic, row.Figure.People = plan.Histogram, n
	if edges = filledEdges(edges, s.values, k); len(edges) == 0 {
		if n > 0 {
			b.withhold(TooFew, row)
		}
		return nil
	}
	for bin, start := 0, 0; bin <= len(edges); bin++ {
		end := start
		for end < n && Bin(edges, s.values[end]) == bin {
			end++
		}
		row.Point = BinName(edges, bin)
		bins, start = append(bins, b.counted(row, s.people[start:end])), end
	}
	return bins
}

// Mean returns the mean of the numbers that a column has in some rows, if it has any.
func Mean(column *table.Column, rows []int32) (mean float64, ok bool) {
	count := 0.0
	for _, row := range rows {
		if value, has := column.Number(int(row)); has {
			count++
			mean += (value - mean) / count
		}
	}
	return mean, count > 0 && !math.IsInf(mean, 0) && !math.IsNaN(mean)
}

func slope(time, column *table.Column, rows []int32) (float64, bool) {
	var line Line
	for _, row := range rows {
		when, timed := time.Number(int(row))
		if time.Kind == table.Date {
			when /= DaysInYear
		}
		if value, has := column.Number(int(row)); has && timed {
			line.Add(when, value)
		}
	}
	return line.Slope()
}

// A Line is fitted to points by least squares. The zero Line has none.
type Line struct{ count, meanX, meanY, spreadX, shared float64 }

// Add adds a point.
func (l *Line) Add(x, y float64) {
	l.count++
	dx := x - l.meanX
	l.meanX += dx / l.count
	l.meanY += (y - l.meanY) / l.count
	l.spreadX += dx * (x - l.meanX)
	l.shared += dx * (y - l.meanY)
}

// Slope returns the change for each unit of x, if the points have two.
func (l *Line) Slope() (float64, bool) {
	slope := l.shared / l.spreadX
	return slope, l.spreadX > 0 && !math.IsInf(slope, 0) && !math.IsNaN(slope)
}
