// Package table holds what a release is made from and what it gives: columns
// of coded values, read from and written to CSV and Parquet.
package table

import (
	"cmp"
	"slices"
	"strings"
)

// A Kind says how a column's values are ordered.
type Kind uint8

// The kinds.
const (
	Text Kind = iota
	Number
	Date
)

// Any is the cell that tells nothing.
const Any = "*"

// A Column holds each distinct value once. The missing value is "".
type Column struct {
	Name string
	Kind Kind
	// Values starts with those that have an order, ascending. The rest are words.
	Values []string
	// Numbers has an entry for each ordered value. A date counts days from 1970.
	Numbers []float64
	// Codes gives each row's place in Values.
	Codes []int32
}

// Cell returns one row's value.
func (c *Column) Cell(row int) string { return c.Values[c.Codes[row]] }

// Number returns one row's value, if it has an order.
func (c *Column) Number(row int) (float64, bool) {
	if code := int(c.Codes[row]); code < len(c.Numbers) {
		return c.Numbers[code], true
	}
	return 0, false
}

// A Value is a cell's text and, if it has an order, its number.
type Value struct {
	Text    string
	Number  float64
	Ordered bool
}

// Value returns the value with a code.
func (c *Column) Value(code int) Value {
	if code < len(c.Numbers) {
		return Value{c.Values[code], c.Numbers[code], true}
	}
	return Value{Text: c.Values[code]}
}

// Recode returns the column with each code's value replaced. Values that come to read alike become one.
func (c *Column) Recode(kind Kind, replace func(code int) Value) *Column {
	values, order := make([]Value, len(c.Values)), make([]int32, len(c.Values))
	for code := range values {
		values[code], order[code] = replace(code), int32(code)
	}
	slices.SortFunc(order, func(i, j int32) int {
		a, b := values[i], values[j]
		switch {
		case a.Ordered && !b.Ordered:
			return -1
		case b.Ordered && !a.Ordered:
			return 1
		case a.Number != b.Number:
			return cmp.Compare(a.Number, b.Number)
		}
		return strings.Compare(a.Text, b.Text)
	})
	recoded, codes := &Column{Name: c.Name, Kind: kind, Codes: make([]int32, len(c.Codes))}, make([]int32, len(values))
	for i, old := range order {
		if value := values[old]; i == 0 || value.Text != values[order[i-1]].Text {
			recoded.Values = append(recoded.Values, value.Text)
			if value.Ordered {
				recoded.Numbers = append(recoded.Numbers, value.Number)
			}
		}
		codes[old] = int32(len(recoded.Values) - 1)
	}
	for row, old := range c.Codes {
		recoded.Codes[row] = codes[old]
	}
	return recoded
}

// Select returns the given rows in their order, with no trace of the values that only others had.
func (c *Column) Select(rows []int32) *Column {
	used, codes := make([]bool, len(c.Values)), make([]int32, len(c.Values))
	for _, row := range rows {
		used[c.Codes[row]] = true
	}
	selected := &Column{Name: c.Name, Kind: c.Kind, Codes: make([]int32, len(rows))}
	for code, value := range c.Values {
		if used[code] {
			codes[code] = int32(len(selected.Values))
			selected.Values = append(selected.Values, value)
			if code < len(c.Numbers) {
				selected.Numbers = append(selected.Numbers, c.Numbers[code])
			}
		}
	}
	for i, row := range rows {
		selected.Codes[i] = codes[c.Codes[row]]
	}
	return selected
}

// A Builder makes a column of text, a cell at a time.
type Builder struct {
	Column
	codes map[string]int32
}

// NewBuilder starts a column.
func NewBuilder(name string) *Builder {
	return &Builder{Column: Column{Name: name}, codes: map[string]int32{}}
}

// Add appends a cell.
func (b *Builder) Add(cell string) {
	code, known := b.codes[cell]
	if !known {
		// The cell is part of a longer line, which would otherwise stay in memory.
		cell, code = strings.Clone(cell), int32(len(b.Values))
		b.codes[cell], b.Values = code, append(b.Values, cell)
	}
	b.Codes = append(b.Codes, code)
}

// A Table is columns of one length.
type Table struct {
	Columns []*Column
	// DecimalComma says that 1,234 is a little over one.
	DecimalComma bool
	// GuessedEncoding says that the file was taken for Windows-1252.
	GuessedEncoding bool
	// Fingerprints, if they were asked for, stand for all that each row has in the file.
	Fingerprints []uint64
}

// New returns a table of text.
func New(header []string, rows [][]string) *Table {
	builders := newBuilders(header)
	for _, row := range rows {
		for i, b := range builders {
			b.Add(row[i])
		}
	}
	return tableOf(builders)
}

func newBuilders(names []string) (builders []*Builder) {
	for _, name := range names {
		builders = append(builders, NewBuilder(name))
	}
	return builders
}

func tableOf(builders []*Builder) *Table {
	t := &Table{}
	for _, b := range builders {
		t.Columns = append(t.Columns, new(b.Column))
	}
	return t
}

// Len counts the rows.
func (t *Table) Len() int {
	if len(t.Columns) == 0 {
		return len(t.Fingerprints)
	}
	return len(t.Columns[0].Codes)
}

// Header lists the columns' names.
func (t *Table) Header() (names []string) {
	for _, c := range t.Columns {
		names = append(names, c.Name)
	}
	return names
}

// Column returns the column of exactly that name, or nil.
func (t *Table) Column(name string) *Column {
	if i := slices.Index(t.Header(), name); i >= 0 {
		return t.Columns[i]
	}
	return nil
}

// Select returns the given rows in their order.
func (t *Table) Select(rows []int32) *Table {
	selected := &Table{}
	for _, c := range t.Columns {
		selected.Columns = append(selected.Columns, c.Select(rows))
	}
	return selected
}

// Range returns the cell for everything from low to high, both included.
func Range(low, high string) string { return "[" + low + ", " + high + "]" }

// Ends undoes [Range]. Any other cell is both its ends.
func Ends(cell string) (low, high string) {
	if len(cell) > 2 && cell[0] == '[' && cell[len(cell)-1] == ']' {
		if low, high, ok := strings.Cut(cell[1:len(cell)-1], ","); ok {
			return strings.TrimSpace(low), strings.TrimSpace(high)
		}
	}
	return cell, cell
}

// Runs sorts a copy of rows, and parts it wherever compare sees a difference.
func Runs(rows []int32, compare func(x, y int32) int) (parts [][]int32) {
	rows = slices.Clone(rows)
	slices.SortFunc(rows, func(x, y int32) int { return cmp.Or(compare(x, y), int(x-y)) })
	for start, end := 0, 1; start < len(rows); end++ {
		if end == len(rows) || compare(rows[start], rows[end]) != 0 {
			parts, start = append(parts, rows[start:end:end]), end
		}
	}
	return parts
}

// Count returns the numbers below n, which are the rows of a table of that length.
func Count(n int) []int32 {
	numbers := make([]int32, n)
	for i := range numbers {
		numbers[i] = int32(i)
	}
	return numbers
}

// Alike parts rows into those that have the same value in each of columns.
func Alike(rows []int32, columns []*Column) [][]int32 {
	return Runs(rows, func(x, y int32) int {
		for _, c := range columns {
			if c.Codes[x] != c.Codes[y] {
				return int(c.Codes[x] - c.Codes[y])
			}
		}
		return 0
	})
}
