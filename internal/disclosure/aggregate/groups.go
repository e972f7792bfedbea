package aggregate

import (
	"cmp"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// Declared returns the only groups that a column may name, or nil if those come from the data.
func Declared(p plan.Plan, c plan.Column) (names []string) {
	for _, value := range c.Values {
		names = append(names, string(value))
	}
	if edges := declaredEdges(c); names == nil && p.Epsilon > 0 && c.Role == plan.Group {
		for bin := range len(edges) + 1 {
			names = append(names, BinName(edges, bin))
		}
	}
	return names
}

const undeclared = -1

// grouping returns a group's column with a value for each group. A row in none of the declared ones has the code undeclared.
func (b *builder) grouping(name string) *table.Column {
	declared, column := b.Plan.Column(name), b.Table.Column(name)
	edges := declaredEdges(declared)
	if b.Plan.Epsilon == 0 {
		edges = usableEdges(column, declared)
	}
	column = banded(column, declared, edges)
	names := Declared(b.Plan, declared)
	if names == nil {
		return column
	}
	places, codes := map[string]int32{}, make([]int32, len(column.Values))
	for place, name := range names {
		places[spreadsheet.Fold(name)] = int32(place) + 1
	}
	for code, value := range column.Values {
		codes[code] = places[spreadsheet.Fold(value)] - 1
	}
	grouped, outside := &table.Column{Name: name, Values: names, Codes: make([]int32, len(column.Codes))}, 0
	for row, code := range column.Codes {
		if grouped.Codes[row] = codes[code]; codes[code] == undeclared {
			outside++
		}
	}
	b.Undeclared[name] = outside
	return grouped
}

// groupings returns a table's columns, and the rows that are in one of its groups.
func (b *builder) groupings(t plan.Table) (columns []*table.Column, rows []int32) {
	rows = table.Count(len(b.People))
	for _, name := range t.By {
		column := b.grouping(name)
		columns, rows = append(columns, column), slices.DeleteFunc(rows, func(row int32) bool { return column.Codes[row] == undeclared })
	}
	return columns, rows
}

// groups returns those that anyone is in.
func (b *builder) groups(t plan.Table) (groups []group) {
	columns, rows := b.groupings(t)
	for _, run := range table.Alike(rows, columns) {
		g := group{people: b.byPerson(run)}
		for _, c := range columns {
			g.names = append(g.names, c.Cell(int(run[0])))
		}
		groups = append(groups, g)
	}
	return groups
}

// everyGroup returns all the declared groups, empty or not. A person is only in the most groups where they have most rows.
// That choice looks at no one else's rows, so one person changes nothing but their own part.
func (b *builder) everyGroup(t plan.Table, most int) []group {
	columns, rows := b.groupings(t)
	groups := []group{{}}
	for _, c := range columns {
		var finer []group
		for _, g := range groups {
			for _, name := range c.Values {
				finer = append(finer, group{names: append(slices.Clip(g.names), name)})
			}
		}
		groups = finer
	}
	for _, own := range b.byPerson(rows) {
		parts := table.Alike(own, columns)
		if len(parts) > most {
			b.Limited[t.Name]++
			// Ties go to the group of the earliest row.
			slices.SortFunc(parts, func(x, y []int32) int { return cmp.Or(len(y)-len(x), int(x[0]-y[0])) })
			parts = parts[:most]
		}
		for _, part := range parts {
			place := 0
			for _, c := range columns {
				place = place*len(c.Values) + int(c.Codes[part[0]])
			}
			groups[place].people = append(groups[place].people, part)
		}
	}
	return groups
}
