// Package aggregate makes counts and statistics by group that give no small group away.
// Every figure is about people: one with many rows counts once, at the mean of them.
package aggregate

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// DefaultRounding is the step of counts. A finer one hides too little, so further cells are withheld instead.
const DefaultRounding = 5

// The statistics that a plan does not have to ask for, and the singular of one that it does.
const (
	Count    = plan.Count
	Total    = plan.Total
	Percent  = plan.Percent
	Quantile = "quantile"
)

// A Problem is a table and what to say of it. The plan's K and Rounding are set.
type Problem struct {
	Plan  plan.Plan
	Table *table.Table
	// People gives each row's person, and Tokens each person's token.
	People  []int32
	Tokens  []ledger.Token
	Earlier []ledger.Entry
}

// A Row is one published figure.
type Row struct {
	Table string
	// Group has a value for each column that the table is grouped by. A total has none.
	Group                     []string
	Statistic, Measure, Point string
	Value                     float64
	Figure                    check.Figure
}

// Why a figure is withheld.
const (
	TooFew     = "fewer than k people"
	Dominated  = "one person makes up most of it"
	Difference = "subtracted from another figure, here or in an earlier release, it would leave fewer than k people"
)

// An Omission is a figure that is withheld. It is for the approver alone.
type Omission struct {
	Row
	Why string
}

// A Result is the figures, and what the ledger must remember of them.
type Result struct {
	Rows     []Row
	Withheld []Omission
	Layers   []ledger.Layer
}

type builder struct {
	Problem
	Result
	// known is what a recipient may know without this release or any other.
	known []ledger.Layer
}

// A group is the rows of one cell of a table, person by person.
type group struct {
	names  []string
	people [][]int32
}

// Build works the figures out.
func (p Problem) Build() Result {
	b := &builder{Problem: p}
	everyRow := table.Count(p.Table.Len())
	if p.Plan.Rounding < DefaultRounding {
		b.known = []ledger.Layer{{Counted: true, Cells: []ledger.Cell{{People: p.Tokens}}}}
	}
	// A coarser table covers only what a finer one showed, or it would be a margin that gives the rest away.
	// So does any later table, where the rest is too few to hide in.
	tables := slices.Clone(p.Plan.Tables)
	slices.SortStableFunc(tables, func(a, b plan.Table) int { return len(b.By) - len(a.By) })
	shown := make([][]int32, len(tables))
	for i, t := range tables {
		rows := everyRow
		for j, earlier := range tables[:i] {
			finer := !slices.ContainsFunc(t.By, func(name string) bool { return !slices.Contains(earlier.By, name) })
			if len(shown[j]) > 0 && len(shown[j]) < len(rows) && (finer || len(p.Tokens)-len(b.byPerson(shown[j])) < p.Plan.K) {
				rows = shown[j]
			}
		}
		shown[i] = b.table(t, rows)
	}
	return b.Result
}

// table adds one table's figures, and returns the rows of the groups that it shows.
func (b *builder) table(t plan.Table, rows []int32) (shown []int32) {
	var counts []candidate
	groups := b.groups(t.By, rows)
	for _, g := range groups {
		counts = append(counts, b.counted(Row{Table: t.Name, Group: g.names, Statistic: Count}, g.people))
	}
	var kept []group
	for i, published := range b.publish(ledger.Layer{Counted: true}, counts) {
		if published {
			kept, shown = append(kept, groups[i]), append(shown, slices.Concat(groups[i].people...)...)
		}
	}
	b.addUp(slices.Clone(b.Rows[len(b.Rows)-len(kept):]))
	for _, measure := range b.Plan.With(plan.Measure) {
		if len(t.Of) == 0 || slices.Contains(t.Of, measure.Name) {
			b.describe(t, measure, kept)
		}
	}
	return shown
}

// addUp adds a total and percentages. They follow from the printed counts, so they tell nothing that those hide.
func (b *builder) addUp(counts []Row) {
	total := Row{Statistic: Total}
	for _, row := range counts {
		total.Table, total.Value, total.Figure.People = row.Table, total.Value+row.Value, total.Figure.People+row.Figure.People
	}
	if len(counts) < 2 || total.Value == 0 {
		return
	}
	b.Rows = append(b.Rows, total)
	for _, row := range counts {
		row.Statistic, row.Value = Percent, math.Round(100*row.Value/total.Value)
		b.Rows = append(b.Rows, row)
	}
}

func (b *builder) groups(by []string, rows []int32) (groups []group) {
	var columns []*table.Column
	for _, name := range by {
		columns = append(columns, banded(b.Table.Column(name), b.Plan.Column(name)))
	}
	for _, run := range table.Alike(rows, columns) {
		g := group{people: b.byPerson(run)}
		for _, c := range columns {
			g.names = append(g.names, c.Cell(int(run[0])))
		}
		groups = append(groups, g)
	}
	return groups
}

func (b *builder) byPerson(rows []int32) [][]int32 {
	return table.Runs(rows, func(x, y int32) int { return cmp.Compare(b.People[x], b.People[y]) })
}

// A candidate is figures about one set of people, which stand or fall together.
type candidate struct {
	rows []Row
	cell ledger.Cell
}

func (b *builder) cell(names []string, people [][]int32) ledger.Cell {
	cell := ledger.Cell{Group: ledger.Digest(strings.Join(names, "\x00"))}
	for _, rows := range people {
		cell.People = append(cell.People, b.Tokens[b.People[rows[0]]])
	}
	return cell
}

func (b *builder) counted(row Row, people [][]int32) candidate {
	// Never down below k, which would read as a small cell.
	step := b.Plan.Rounding
	row.Figure.People, row.Value = len(people), float64(max(len(people)+step/2, b.Plan.K+step-1)/step*step)
	return candidate{[]Row{row}, b.cell(row.Group, people)}
}

// publish adds the candidates that have k people and pass the ledger, and reports which those are.
func (b *builder) publish(layer ledger.Layer, candidates []candidate) []bool {
	var large []int
	for i, c := range candidates {
		if len(c.cell.People) < b.Plan.K {
			b.withhold(TooFew, c.rows...)
		} else {
			large, layer.Cells = append(large, i), append(layer.Cells, c.cell)
		}
	}
	own := ledger.Entry{K: b.Plan.K, Layers: slices.Concat(b.known, b.Layers)}
	withheld, published := ledger.Screen(layer, b.Plan.K, append(slices.Clip(b.Earlier), own)), make([]bool, len(candidates))
	for j, i := range large {
		if published[i] = !withheld[j]; published[i] {
			b.Rows = append(b.Rows, candidates[i].rows...)
		} else {
			b.withhold(Difference, candidates[i].rows...)
		}
	}
	if layer = layer.Without(withheld); len(layer.Cells) > 0 {
		b.Layers = append(b.Layers, layer)
	}
	return published
}

func (b *builder) withhold(why string, rows ...Row) {
	for _, row := range rows {
		row.Value = 0
		b.Withheld = append(b.Withheld, Omission{row, why})
	}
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
		lines = append(lines, append(line, row.Statistic, row.Measure, row.Point, table.Format(row.Value)))
	}
	output := table.New(header, lines)
	values := output.Columns[len(header)-1]
	*values = *values.Recode(table.Number, func(code int) table.Value {
		number, _ := strconv.ParseFloat(values.Values[code], 64)
		return table.Value{Text: values.Values[code], Number: number, Ordered: true}
	})
	return output
}
