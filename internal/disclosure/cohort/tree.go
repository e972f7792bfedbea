package cohort

import (
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errNotInTree = fault.New("not_in_hierarchy", "a column has a value that its hierarchy lacks",
	"give every value a row in the hierarchy; the count of rows leaves out the header")

// A Tree is a hierarchy over one column's values.
type Tree struct {
	// ranks orders the codes so that those under one label are neighbours.
	ranks []int32
	// levels holds, from the finest level up, the node above each rank.
	levels [][]node
}

type node struct {
	label string
	// The ranks under it.
	first, last int32
}

// NewTree reads rows as ARX lays them out: a value, then ever broader labels.
// A value that is missing, or pooled under Safe Harbor, lies under * alone.
func NewTree(column *table.Column, rows [][]string) (*Tree, error) {
	above := map[string][]string{}
	for _, row := range rows {
		path := slices.Clone(row[1:])
		slices.Reverse(path)
		above[row[0]] = path
		if number, ok := spreadsheet.Number(row[0], false); ok && column.Kind == table.Number {
			above[table.Format(number)] = path
		}
	}
	// A label of an earlier release stands for itself, under its own parents.
	for _, row := range rows {
		for level := 1; level < len(row); level++ {
			if _, known := above[row[level]]; !known && row[level] != "" && row[level] != table.Any {
				path := append(slices.Repeat(row[level:level+1], level), row[level+1:]...)
				slices.Reverse(path)
				above[row[level]] = path
			}
		}
	}
	paths, codes := make([][]string, len(column.Values)), make([]int32, len(column.Values))
	for code := range column.Values {
		value := column.Value(code)
		pooled := value.Ordered && strings.HasPrefix(value.Text, "[")
		path, known := above[value.Text]
		if !known && value.Ordered && !pooled {
			path, known = above[table.Format(value.Number)]
		}
		if !known && !pooled && value.Text != "" && value.Text != table.Any {
			return nil, errNotInTree.About(column.Name).With("row", int64(slices.Index(column.Codes, int32(code))+1))
		}
		paths[code], codes[code] = path, int32(code)
	}
	slices.SortStableFunc(codes, func(a, b int32) int { return slices.Compare(paths[a], paths[b]) })

	t := &Tree{ranks: make([]int32, len(codes))}
	for rank, code := range codes {
		t.ranks[code] = int32(rank)
	}
	for depth := len(rows[0]) - 1; depth > 0; depth-- {
		level := make([]node, len(codes))
		for first, last := 0, 0; first < len(codes); first, last = last+1, last+1 {
			path, label := paths[codes[first]], ""
			if path != nil {
				for label = path[depth-1]; last+1 < len(codes) && slices.Equal(paths[codes[last+1]][:depth], path[:depth]); {
					last++
				}
			}
			for rank := first; rank <= last; rank++ {
				level[rank] = node{label, int32(first), int32(last)}
			}
		}
		t.levels = append(t.levels, level)
	}
	return t, nil
}

// over returns the lowest node above two different ranks.
func (t *Tree) over(low, high int32) (label string, leaves int) {
	for _, level := range t.levels {
		if n := &level[low]; high <= n.last && n.label != "" && n.label != table.Any {
			return n.label, int(n.last-n.first) + 1
		}
	}
	return table.Any, len(t.ranks)
}

func (t *Tree) label(codes []int32) (string, int) {
	low, high := t.ranks[codes[0]], t.ranks[codes[0]]
	for _, code := range codes {
		low, high = min(low, t.ranks[code]), max(high, t.ranks[code])
	}
	return t.over(low, high)
}
