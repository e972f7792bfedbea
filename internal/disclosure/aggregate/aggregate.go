// Package aggregate makes counts and statistics by group, each with noise and a margin of error.
// Every figure is about people: one with many rows counts once, at the mean of them.
package aggregate

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// Quantile is the statistic of one of [plan.Quantiles].
const Quantile = "quantile"

var errSize = fault.New("not_numbers", "a measure's numbers are too large or too small to reckon with", "correct its cells, or give it bounds")

// A Problem is a table and what to say of it. The plan's K is set.
type Problem struct {
	Plan  plan.Plan
	Table *table.Table
	// People gives each row's place in Persons.
	People  []int32
	Persons []noise.Person
	Key     noise.Key
}

// A Row is one figure.
type Row struct {
	Table string
	// Group has a value for each column that the table is grouped by. A total has none.
	Group                     []string
	Statistic, Measure, Point string
	Value, Margin             float64
	Figure                    check.Figure
}

// A Result is the figures. The rest is for the approver alone.
type Result struct {
	Rows []Row
	// Withheld are the figures of fewer than k people, without their values.
	Withheld []Row
	// Undeclared counts, by column, the rows in none of its declared groups.
	Undeclared map[string]int
	// Limited counts, by table, the people who are in more groups than they may count in.
	Limited map[string]int
}

type builder struct {
	Problem
	Result
	// everyone has each person's rows.
	everyone [][]int32
}

// A group is the rows of one cell of a table, person by person.
type group struct {
	names  []string
	people [][]int32
}

// Build works the figures out.
func (p Problem) Build() (Result, error) {
	b := &builder{Problem: p, Result: Result{Undeclared: map[string]int{}, Limited: map[string]int{}}}
	b.everyone = b.byPerson(table.Count(len(p.People)))
	if p.Plan.Epsilon > 0 {
		b.privateTables()
	} else {
		b.keyedTables()
	}
	for _, row := range b.Rows {
		if !(noise.Figure{Value: row.Value, Margin: row.Margin}).IsFinite() {
			return Result{}, errSize.About(row.Measure)
		}
	}
	return b.Result, nil
}

// add publishes a figure of so many people.
func (b *builder) add(row Row, statistic string, people int, f noise.Figure) {
	row.Statistic, row.Value, row.Margin = statistic, f.Value, f.Margin
	row.Figure.People, row.Figure.Exact, row.Figure.Largest = people, f.Exact, f.Reach
	b.Rows = append(b.Rows, row)
}

func (b *builder) withhold(row Row, statistics ...string) {
	for _, row.Statistic = range statistics {
		b.Withheld = append(b.Withheld, row)
	}
}

// addUp adds the total of the whole cohort, and the percentages that follow from it and the printed counts.
func (b *builder) addUp(t plan.Table, total noise.Figure, counts []Row) {
	b.add(Row{Table: t.Name}, plan.Total, len(b.everyone), total)
	for i := 0; i < len(counts) && total.Value > 0; i++ {
		count := counts[i]
		share := count.Value / total.Value
		least := max(0, count.Value-count.Margin) / (total.Value + total.Margin)
		most := min(1, (count.Value+count.Margin)/max(1, total.Value-total.Margin))
		b.add(count, plan.Percent, count.Figure.People, noise.Figure{
			Value: 100 * share, Margin: 100 * max(share-least, most-share), Exact: 100 * count.Figure.Exact / max(1, total.Exact),
		}.Rounded())
	}
}

func (b *builder) byPerson(rows []int32) [][]int32 {
	return table.Runs(rows, func(x, y int32) int { return cmp.Compare(b.People[x], b.People[y]) })
}

// wanted returns those of statistics that a table lists.
func wanted(t plan.Table, statistics ...string) []string {
	return slices.DeleteFunc(statistics, func(s string) bool { return !t.Wants(s) })
}

// Output lays rows out as a table, with * in the groups that a row is not parted by.
func Output(p plan.Plan, rows []Row) *table.Table {
	header := slices.Clone(plan.AggregateColumns)
	for i, c := range p.With(plan.Group) {
		header = slices.Insert(header, 1+i, c.Name)
	}
	by := map[string][]string{}
	for _, t := range p.Tables {
		by[t.Name] = t.By
	}
	var lines [][]string
	for _, row := range rows {
		line := append([]string{row.Table}, slices.Repeat([]string{table.Any}, len(header)-len(plan.AggregateColumns))...)
		for i, name := range row.Group {
			line[slices.Index(header, by[row.Table][i])] = name
		}
		lines = append(lines, append(line, row.Statistic, row.Measure, row.Point, table.Format(row.Value), table.Format(row.Margin)))
	}
	output := table.New(header, lines)
	for _, values := range output.Columns[len(header)-2:] {
		*values = *values.Recode(table.Number, func(code int) table.Value {
			number, err := strconv.ParseFloat(values.Values[code], 64)
			return table.Value{Text: values.Values[code], Number: number, Ordered: err == nil}
		})
	}
	return output
}
