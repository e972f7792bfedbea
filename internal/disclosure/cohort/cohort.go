// Package cohort makes a table k-anonymous by local recoding.
//
// It halves the table into blocks of a bounded size, which gives n log n. In each block it
// grows classes greedily, and then moves and swaps rows between them while that loses less.
// The same table always gives the same classes.
package cohort

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
)

var (
	// ErrTooFew reports a table that cannot hide anyone.
	ErrTooFew = fault.New("too_few_people", "there are fewer than k people", "add people, widen the cohort, or lower k if that is allowed")
	// ErrTooAlike reports a sensitive column that even one class of everyone would give away.
	ErrTooAlike = fault.New("too_few_values", "a sensitive column has fewer than l values, each from another person",
		"lower l, or leave the column out")
)

// A Quasi is a column that an outsider may know.
type Quasi struct {
	*table.Column
	// Tree is a hierarchy. Without one, Ends is set.
	Tree *Tree
	Ends *Ends
	// Weight is how much its loss counts, beside the others'.
	Weight float64
}

// step is what a cell loses by covering one more value. A range that is a little wider is nearly as good, but
// a category that is mixed with one other is lost to a researcher. So there a weight counts in whole columns.
func (q Quasi) step() float64 {
	share := 1 / float64(max(1, len(q.Values)-1))
	if len(q.Numbers) == 0 && q.Weight > 1 {
		return share + q.Weight - 1
	}
	return share * q.Weight
}

// A Sensitive is a column that no class may give away. An L or a T of zero asks nothing.
type Sensitive struct {
	*table.Column
	L int
	T float64
}

// A Problem is a table and what its classes must meet.
type Problem struct {
	K         int
	Quasi     []Quasi
	Sensitive []Sensitive
	// People gives each row's person, as a number from 0.
	People []int32
	// Bundles, if set, gives each row a number. Rows of one number share a class.
	Bundles []int32
}

// An atom is rows that stay together.
type atom struct {
	rows []int32
	// first is the lowest of its people's numbers.
	first, people int32
}

// Classes returns the rows of each class. Every row is in one.
func (p Problem) Classes(ctx context.Context) ([][]int32, error) {
	atoms := p.atoms()
	rules := newRules(p, atoms)
	if people := rules.people(atoms); people < p.K {
		return nil, ErrTooFew.With("people", int64(people)).With("k", int64(p.K))
	}
	for _, s := range p.Sensitive {
		if rules.diversity(s, atoms) < s.L {
			return nil, ErrTooAlike.About(s.Name).With("l", int64(s.L))
		}
	}
	if classes := p.asTheyAre(atoms, rules); classes != nil {
		return classes, nil
	}
	blocks := newSplitter(p, rules).split(atoms, nil)
	found := make([][][]int32, len(blocks))
	workers, ctx := task.WithContext(ctx)
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i, atoms := range blocks {
		workers.Go(func() error {
			if ctx.Err() == nil {
				found[i] = solve(p, rules.fork(), atoms)
			}
			return ctx.Err()
		})
	}
	if err := workers.Wait(); err != nil {
		return nil, err
	}
	return slices.Concat(found...), nil
}

// asTheyAre returns the rows that look alike, if that meets the rules already.
func (p Problem) asTheyAre(atoms []*atom, r *rules) (classes [][]int32) {
	// Without bundles, atoms that look alike are neighbours.
	for start, end := 0, 1; start < len(atoms) && p.Bundles == nil; end++ {
		if end < len(atoms) && !slices.ContainsFunc(p.Quasi, func(q Quasi) bool { return q.Codes[atoms[start].rows[0]] != q.Codes[atoms[end].rows[0]] }) {
			continue
		}
		if !r.allow(atoms[start:end]) {
			return nil
		}
		classes, start = append(classes, rowsOf(atoms[start:end])), end
	}
	return classes
}

// atoms joins the rows of a bundle, or else a person's rows that look alike.
func (p Problem) atoms() (atoms []*atom) {
	compare := func(a, b int32) int {
		if p.Bundles != nil {
			return cmp.Or(cmp.Compare(p.Bundles[a], p.Bundles[b]), cmp.Compare(p.People[a], p.People[b]))
		}
		for _, q := range p.Quasi {
			if q.Codes[a] != q.Codes[b] {
				return int(q.Codes[a] - q.Codes[b])
			}
		}
		return cmp.Compare(p.People[a], p.People[b])
	}
	rows := table.Count(len(p.People))
	slices.SortFunc(rows, compare)
	for start, end := 0, 1; start < len(rows); start, end = end, end+1 {
		next := &atom{first: p.People[rows[start]], people: 1}
		for ; end < len(rows); end++ {
			if compare(rows[end-1], rows[end]) != 0 {
				if p.Bundles == nil || p.Bundles[rows[start]] != p.Bundles[rows[end]] {
					break
				}
				next.people++
			}
		}
		next.rows = rows[start:end:end]
		atoms = append(atoms, next)
	}
	return atoms
}

// Generalise returns the column with one cell for all the rows of each class, and what that loses: the
// mean share of the column's other values that a cell also covers.
func (q Quasi) Generalise(classes [][]int32) (cells *table.Column, loss float64) {
	distinct, codes := table.NewBuilder(q.Name), make([]int32, len(q.Codes))
	for i, rows := range classes {
		cell, covered := q.cell(rows)
		if cell == table.Any {
			loss += float64(len(rows))
		} else {
			loss += float64(len(rows)*(covered-1)) / float64(max(1, len(q.Values)-1))
		}
		distinct.Add(cell)
		for _, row := range rows {
			codes[row] = distinct.Codes[i]
		}
	}
	return &table.Column{Name: q.Name, Values: distinct.Values, Codes: codes}, loss / float64(len(codes))
}

func (q Quasi) cell(rows []int32) (cell string, covered int) {
	codes := make([]int32, len(rows))
	for i, row := range rows {
		codes[i] = q.Codes[row]
	}
	slices.Sort(codes)
	if codes = slices.Compact(codes); len(codes) == 1 {
		return q.Values[codes[0]], 1
	}
	if q.Tree != nil {
		return q.Tree.label(codes)
	}
	ordered, _ := slices.BinarySearch(codes, int32(len(q.Numbers)))
	var parts []string
	for _, code := range codes[ordered:] {
		// A set could not be told from such a value.
		if word := q.Values[code]; word == table.Any || strings.Contains(word, "|") {
			return table.Any, len(q.Values)
		}
		parts = append(parts, q.Values[code])
	}
	if covered = len(parts); ordered > 0 {
		span, values := q.Ends.cover(codes[:ordered])
		parts, covered = append(parts, span), covered+values
	}
	return strings.Join(parts, "|"), covered
}
