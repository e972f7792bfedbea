package release

import (
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// rowsTried bounds the search for the rows that a person had in a ledger of version 1.
const rowsTried = 500

// A matching finds a cohort's rows among those that were published. Rows have no ids, so it goes by their person and their values.
type matching struct {
	from    source
	history *ledger.History
	columns []string
	// exact lists the columns that go out as they are. A row whose value changes in one of them is another row.
	exact []int
	// digests has one for each value of each column.
	digests [][]uint32
	// was gives what each row was published as, or nil if it is new.
	was []*ledger.Row
	// unplaced marks the people of a ledger of version 1 whose old rows cannot be told from their new.
	unplaced []bool
}

func match(p plan.Plan, from source, earlier *ledger.Ledger) matching {
	m := matching{from: from, columns: columnKeys(from), was: make([]*ledger.Row, from.Len()), unplaced: make([]bool, len(from.tokens))}
	m.history = earlier.History(m.columns)
	var all []int
	for i, column := range from.Columns {
		if all = append(all, i); p.Column(column.Name).Role != plan.Quasi {
			m.exact = append(m.exact, i)
		}
		digests := make([]uint32, len(column.Values))
		for code := range digests {
			if value := column.Value(code); value.Ordered && column.Kind == table.Number && !table.IsRange(value.Text) {
				digests[code] = ledger.Digest(strconv.FormatFloat(value.Number+0, 'g', 12, 64))
			} else {
				digests[code] = ledger.Digest(value.Text)
			}
		}
		m.digests = append(m.digests, digests)
	}
	if len(m.history.Of) == 0 {
		return m
	}
	for _, rows := range from.byPerson(table.Count(from.Len())) {
		person := from.people[rows[0]]
		known := slices.Clone(m.history.Of[from.tokens[person]])
		var whole *ledger.Row
		if len(known) > 0 && known[0].ID == 0 {
			whole, known = known[0], known[1:]
		}
		// First the rows that have not changed at all, and then those whose person has aged or moved.
		for _, columns := range [][]int{all, m.exact} {
			rows = slices.DeleteFunc(rows, func(row int32) bool {
				i := slices.IndexFunc(known, func(old *ledger.Row) bool {
					return agrees(old, columns, func(column int) uint32 { return m.digestOf(column, row) })
				})
				if i >= 0 {
					m.was[row], known[i] = known[i], known[0]
					known = known[1:]
				}
				return i >= 0
			})
		}
		m.unplaced[person] = whole != nil && !m.matchWhole(whole, rows)
	}
	return m
}

func agrees(old *ledger.Row, columns []int, digestOf func(column int) uint32) bool {
	return !slices.ContainsFunc(columns, func(column int) bool { return old.Values[column] != 0 && old.Values[column] != digestOf(column) })
}

func (m *matching) digestOf(column int, row int32) uint32 {
	return m.digests[column][m.from.Columns[column].Codes[row]]
}

// matchWhole looks for a person's old rows among their first ones and their last.
func (m *matching) matchWhole(whole *ledger.Row, rows []int32) bool {
	// Version 1 kept whole dates, so their digests say nothing of today's years.
	columns := slices.DeleteFunc(slices.Clone(m.exact), func(column int) bool { return m.from.cutToYears[m.from.Columns[column].Name] })
	for n := len(rows); n > 0 && n > len(rows)-rowsTried; n-- {
		for _, old := range [][]int32{rows[:n], rows[len(rows)-n:]} {
			if agrees(whole, columns, func(column int) uint32 { return digest(m.from.Columns[column], old) }) {
				for _, row := range old {
					m.was[row] = whole
				}
				return true
			}
		}
	}
	return false
}

// digest stands for all of one person's values, as a ledger of version 1 had them.
func digest(column *table.Column, rows []int32) (sum uint32) {
	if mean, ok := aggregate.Mean(column, rows); ok && column.Kind == table.Number {
		return ledger.DigestNumber(mean)
	}
	for _, row := range rows {
		sum += ledger.Digest(column.Cell(int(row)))
	}
	return sum
}

// tied marks the new rows that a recipient could tie to an earlier row of their person, and names the columns to blame.
// The person would be known to be in both classes, which fewer than k people are.
func (m *matching) tied(k int) (barred []bool, names []string) {
	barred = make([]bool, len(m.was))
	var returns []int32
	for row, old := range m.was {
		person := m.from.people[row]
		if barred[row] = old == nil && m.unplaced[person]; old == nil && len(m.history.Of[m.from.tokens[person]]) > 0 {
			returns = append(returns, int32(row))
		}
	}
	// bar takes the rows that repeat an earlier one in some columns, with values that few people have together.
	bar := func(columns ...int) (repeats int) {
		rows := slices.DeleteFunc(slices.Clone(returns), func(row int32) bool {
			return !slices.ContainsFunc(m.history.Of[m.from.tokens[m.from.people[row]]], func(old *ledger.Row) bool {
				return !slices.ContainsFunc(columns, func(column int) bool {
					if old.ID == 0 {
						return old.Values[column] != digest(m.from.Columns[column], []int32{row})
					}
					return old.Values[column] != m.digestOf(column, row)
				})
			})
		})
		if len(rows) == 0 {
			return 0
		}
		rare := m.rare(columns, k)
		for _, row := range rows {
			if name := m.from.Columns[columns[0]].Name; rare[row] && !slices.Contains(names, name) {
				names = append(names, name)
			}
			barred[row] = barred[row] || rare[row]
		}
		return len(rows)
	}
	// Columns that mostly stay the same for a person, such as a blood group and a height, may be rare only together.
	if steady := slices.DeleteFunc(slices.Clone(m.exact), func(column int) bool { return 2*bar(column) <= len(returns) }); len(steady) > 1 {
		bar(steady...)
	}
	return barred, names
}

// rare marks the rows whose values in some columns fewer than k people have.
func (m *matching) rare(columns []int, k int) []bool {
	var some []*table.Column
	for _, column := range columns {
		some = append(some, m.from.Columns[column])
	}
	rare := make([]bool, len(m.was))
	for _, rows := range table.Alike(table.Count(len(m.was)), some) {
		isRare := len(m.from.byPerson(rows)) < k
		for _, row := range rows {
			rare[row] = isRare
		}
	}
	return rare
}
