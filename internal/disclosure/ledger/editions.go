package ledger

import (
	"cmp"
	"maps"
	"slices"
)

// A RowID follows one row of a cohort from edition to edition. An odd one was among a person's rows in an entry of version 1.
type RowID uint64

// NewRowID returns an id for a row that the next entry is the first to name.
func (l *Ledger) NewRowID(row int32, wasInWhole bool) RowID {
	id := RowID(len(l.Entries)+1)<<32 | RowID(row)<<1
	if wasInWhole {
		id++
	}
	return id
}

// A Row is one that was published.
type Row struct {
	// ID is 0 for a whole: all the rows that a person had in an entry of version 1, which did not tell them apart.
	ID     RowID
	Person Token
	// Values has the latest digest for each of the history's columns, or 0 if that was never published.
	Values []uint32
	// Edition is the first that had it, counted from 1, or 0 if it was only in cohorts with other columns.
	Edition int
	// Block is shared by the rows that had the same class in every cohort.
	Block int32
}

// A History is what all earlier cohorts have published.
//
// A recipient can match rows between cohorts by their values. What they can then tell apart is blocks, so
// every block must have k people. A new cohort keeps that true if its classes are made of whole blocks, of
// parts that leave k people on both sides, and of new rows from k people.
type History struct {
	Of map[Token][]*Row
	// Editions counts the cohorts with just these columns. Latest names the last of any.
	Editions int
	Latest   string

	blocks [][]*Row
	// floors has the largest k that each block was published under.
	floors []int
}

// History replays the cohorts for one with some columns.
func (l *Ledger) History(columns []string) *History {
	type step struct{ block, class int32 }
	h, byID, wholes := &History{Of: map[Token][]*Row{}, floors: []int{0}}, map[RowID]*Row{}, map[Token]*Row{}
	for _, entry := range l.Entries {
		if !entry.Cohort {
			continue
		}
		layer, next := entry.Layers[0], map[step]int32{}
		isEdition := slices.Equal(slices.Sorted(slices.Values(layer.Columns)), slices.Sorted(slices.Values(columns)))
		if h.Latest = entry.Name(); isEdition {
			h.Editions++
		}
		shared := sharedColumns(layer, Layer{Columns: columns})
		for class, cell := range layer.Cells {
			for i, person := range cell.People {
				row := &Row{Person: person}
				if cell.Rows == nil {
					row = cmp.Or(wholes[person], row)
					wholes[person] = row
				} else if row.ID = cell.Rows[i]; byID[row.ID] != nil {
					row = byID[row.ID]
				} else if byID[row.ID] = row; row.ID%2 == 1 && wholes[person] != nil {
					row.Block, row.Edition = wholes[person].Block, wholes[person].Edition
				}
				from := step{row.Block, int32(class)}
				if _, known := next[from]; !known {
					next[from], h.floors = int32(len(h.floors)), append(h.floors, max(h.floors[from.block], entry.K))
				}
				if row.Block = next[from]; isEdition && row.Edition == 0 {
					row.Edition = h.Editions
				}
				row.note(cell, i, shared, len(columns))
			}
		}
	}
	for id, row := range byID {
		if id%2 == 1 {
			delete(wholes, row.Person)
		}
	}
	rows := slices.AppendSeq(slices.Collect(maps.Values(byID)), maps.Values(wholes))
	slices.SortFunc(rows, func(a, b *Row) int { return cmp.Compare(a.ID, b.ID) })
	h.blocks = make([][]*Row, len(h.floors))
	for _, row := range rows {
		h.Of[row.Person], h.blocks[row.Block] = append(h.Of[row.Person], row), append(h.blocks[row.Block], row)
	}
	return h
}

func (r *Row) note(cell Cell, place int, shared [][2]int, columns int) {
	if r.Values == nil {
		r.Values = make([]uint32, columns)
	}
	for _, column := range shared {
		r.Values[column[1]] = cell.Values[column[0]][place]
	}
}

// Narrow takes rows out of shown until each block is whole, gone, or has k people both shown and not.
// Otherwise the few who have gone would stand out. If wholly is set, a block that must lose any rows loses all.
func (h *History) Narrow(shown map[*Row]bool, k int, wholly bool) {
	for block, rows := range h.blocks {
		present, absent, floor := map[Token]bool{}, map[Token]bool{}, max(k, h.floors[block])
		for _, row := range rows {
			if shown[row] {
				present[row.Person] = true
			} else {
				absent[row.Person] = true
			}
		}
		if len(absent) == 0 || min(len(absent), len(present)) >= floor {
			continue
		}
		// Tokens are in no order that a recipient knows.
		for _, person := range slices.Sorted(maps.Keys(present)) {
			if len(absent) < floor {
				absent[person] = true
				delete(present, person)
			}
		}
		for _, row := range rows {
			if wholly || len(present) < floor || !present[row.Person] {
				delete(shown, row)
			}
		}
	}
}
