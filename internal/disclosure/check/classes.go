package check

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"
)

// classes judges a cohort. A class is the rows that read the same in every quasi column.
type classes struct {
	Evidence
	rowsOf map[string]*[]int32
	// values holds the meaning of each sensitive column's cells.
	values   map[int][]string
	meanings map[[2]string]string
	key      []byte
}

func newClasses(e Evidence) *classes {
	return &classes{Evidence: e, rowsOf: map[string]*[]int32{}, values: map[int][]string{}, meanings: map[[2]string]string{}}
}

func (c *classes) see(row int, cells []string) error {
	c.key = c.key[:0]
	for i, column := range c.Columns {
		if column.Quasi {
			c.key = append(append(c.key, cells[i]...), 0)
		}
		if column.L > 0 || column.T > 0 {
			value, known := c.meanings[[2]string{column.Name, cells[i]}]
			if !known {
				cell := strings.Clone(cells[i])
				value = meaning(cell, column.Ordered)
				c.meanings[[2]string{column.Name, cell}] = value
			}
			c.values[i] = append(c.values[i], value)
		}
	}
	rows := c.rowsOf[string(c.key)]
	if rows == nil {
		rows = new([]int32)
		c.rowsOf[string(c.key)] = rows
	}
	*rows = append(*rows, int32(row))
	return nil
}

func (c *classes) verdict() error {
	for _, rows := range c.rowsOf {
		people := map[int32]bool{}
		for _, row := range *rows {
			people[c.People[row]] = true
		}
		if len(people) < c.K {
			return errSmall
		}
	}
	for i, values := range c.values {
		// Numbers are compared along their order, and then as one category beside the words.
		column, kinds, numbers := c.Columns[i], slices.Clone(values), []string(nil)
		for row, value := range values {
			if inOrder.MatchString(value) {
				kinds[row], numbers = "number", append(numbers, value)
			}
		}
		byKind, byOrder := distributionOf(kinds, false), distributionOf(numbers, true)
		for _, rows := range c.rowsOf {
			if !c.diverse(values, *rows, column.L) {
				return errAlike
			}
			const roundingError = 1e-9
			numbered := slices.DeleteFunc(slices.Clone(*rows), func(row int32) bool { return kinds[row] != "number" })
			if column.T > 0 && max(byKind.distance(kinds, *rows), byOrder.distance(values, numbered)) > column.T+roundingError {
				return errFar
			}
		}
	}
	return nil
}

// diverse reports whether l values can each be given a different person who has it.
func (c *classes) diverse(values []string, rows []int32, l int) bool {
	holders, given := map[string][]int32{}, map[int32]string{}
	for _, row := range rows {
		if values[row] != "" {
			holders[values[row]] = append(holders[values[row]], c.People[row])
		}
	}
	var give func(value string, asked map[int32]bool) bool
	give = func(value string, asked map[int32]bool) bool {
		for _, person := range holders[value] {
			if asked[person] {
				continue
			}
			asked[person] = true
			if other, busy := given[person]; !busy || give(other, asked) {
				given[person] = value
				return true
			}
		}
		return false
	}
	for value := range holders {
		if len(given) < l {
			give(value, map[int32]bool{})
		}
	}
	return len(given) >= l
}

// A distribution is how a column's values are shared out over all rows.
type distribution struct {
	ordered bool
	rank    map[string]int
	share   []float64
	// through[i] is the share up to and including rank i, and area[i] the sum of through[:i].
	through, area []float64
}

func distributionOf(values []string, ordered bool) distribution {
	counts := map[string]int{}
	for _, value := range values {
		counts[value]++
	}
	d := distribution{ordered: ordered, rank: map[string]int{}, area: []float64{0}}
	seen, inRank := 0, slices.Sorted(maps.Keys(counts))
	if ordered {
		slices.SortFunc(inRank, compareValues)
	}
	for rank, value := range inRank {
		seen += counts[value]
		d.rank[value], d.share = rank, append(d.share, float64(counts[value])/float64(len(values)))
		d.through = append(d.through, float64(seen)/float64(len(values)))
		d.area = append(d.area, d.area[rank]+d.through[rank])
	}
	return d
}

// compareValues orders numbers by size, dates by their text, and a range by its lower end.
func compareValues(a, b string) int {
	lower := func(cell string) string {
		low, _, _ := strings.Cut(strings.TrimPrefix(cell, "["), ",")
		return low
	}
	x, _ := strconv.ParseFloat(lower(a), 64)
	y, err := strconv.ParseFloat(lower(b), 64)
	if err != nil {
		return cmp.Or(strings.Compare(lower(a), lower(b)), strings.Compare(a, b))
	}
	return cmp.Or(cmp.Compare(x, y), strings.Compare(a, b))
}

// distance is the earth mover's, as Li, Li and Venkatasubramanian define it for t-closeness.
func (d distribution) distance(values []string, rows []int32) (moved float64) {
	if len(rows) == 0 {
		return 0
	}
	shares := map[int]float64{}
	for _, row := range rows {
		shares[d.rank[values[row]]] += 1 / float64(len(rows))
	}
	if !d.ordered || len(d.share) == 1 {
		moved = 1
		for rank, share := range shares {
			moved -= math.Min(share, d.share[rank])
		}
		return moved
	}
	from, level := 0, 0.0
	for _, to := range append(slices.Sorted(maps.Keys(shares)), len(d.share)) {
		under := from + sort.Search(to-from, func(i int) bool { return d.through[from+i] > level })
		moved += level*float64(under-from) - (d.area[under] - d.area[from])
		moved += d.area[to] - d.area[under] - level*float64(to-under)
		from, level = to, level+shares[to]
	}
	return moved / float64(len(d.share)-1)
}
