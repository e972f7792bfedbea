package aggregate

import (
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// DaysInYear turns dates into the years that a trend is given in.
const DaysInYear = 365.25

// A variable gives a person's value from their rows, if they have one.
type variable func(rows []int32) (float64, bool)

func (v variable) within(bounds []float64) variable {
	if len(bounds) == 0 {
		return v
	}
	return func(rows []int32) (float64, bool) {
		value, ok := v(rows)
		return min(max(value, bounds[0]), bounds[1]), ok
	}
}

func (b *builder) level(measure plan.Column) variable {
	column := b.Table.Column(measure.Name)
	return variable(func(rows []int32) (float64, bool) { return Mean(column, rows) }).within(measure.Bounds)
}

func (b *builder) trend(measure plan.Column, bounds []float64) variable {
	time, column := b.Table.Column(b.Plan.With(plan.Time)[0].Name), b.Table.Column(measure.Name)
	return variable(func(rows []int32) (float64, bool) { return slope(time, column, rows) }).within(bounds)
}

func (b *builder) sample(people [][]int32, v variable) noise.Sample {
	var members []noise.Member
	for _, rows := range people {
		if value, ok := v(rows); ok {
			members = append(members, noise.Member{Person: b.Persons[b.People[rows[0]]], Value: value})
		}
	}
	return noise.NewSample(members)
}

// distinct returns the values that the people of the whole cohort have, in order.
func (b *builder) distinct(v variable) []float64 {
	return slices.Compact(b.sample(b.everyone, v).Values)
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
