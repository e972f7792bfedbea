package release

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/cohort"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// adjustments bounds how often classes are withheld for the ledger and the rest built again.
const adjustments = 12

func (r *Release) makeCohort(ctx context.Context, from source, earlier *ledger.Ledger) error {
	if len(from.tokens) < r.Plan.K {
		return cohort.ErrTooFew.With("people", int64(len(from.tokens))).With("k", int64(r.Plan.K))
	}
	problem, err := r.problem(from)
	if err != nil {
		return err
	}
	var classes [][]int32
	if earlier == nil {
		classes, err = problem.Classes(ctx)
	} else if from, classes, err = r.classesBeside(ctx, from, earlier); err == nil {
		problem, err = r.problem(from)
	}
	if err != nil {
		return err
	}
	if withheld := r.Summary.People - len(from.tokens); withheld > 0 {
		r.note("%d of %d people are withheld: with an earlier release, their classes would single out fewer than k.", withheld, r.Summary.People)
	}

	output := source{Table: &table.Table{Columns: slices.Clone(from.Columns)}, people: from.people, tokens: from.tokens}
	var generalised []*table.Column
	for _, quasi := range problem.Quasi {
		cells, loss := quasi.Generalise(classes)
		output.Columns[slices.Index(from.Columns, quasi.Column)], generalised = cells, append(generalised, cells)
		r.losses = append(r.losses, bundle.Bar{Label: quasi.Name, Value: table.Round(loss, 2), Text: percent(loss)})
		r.Summary.Loss += loss / float64(len(problem.Quasi))
	}
	// Classes that came to read alike are one to the recipient.
	r.measureClasses(from, table.Alike(table.Count(from.Len()), generalised))
	output = output.shuffled()
	r.Output, r.Evidence.People = output.Table, output.people
	return nil
}

func (r *Release) note(format string, values ...any) {
	r.Summary.Notes = append(r.Summary.Notes, fmt.Sprintf(format, values...))
}

func (r *Release) problem(from source) (p cohort.Problem, err error) {
	p = cohort.Problem{K: r.Plan.K, People: from.people}
	for _, declared := range r.Plan.Columns {
		switch column := from.Column(declared.Name); declared.Role {
		case plan.Quasi:
			quasi := cohort.Quasi{Column: column}
			if len(declared.Levels) > 0 {
				if quasi.Tree, err = cohort.NewTree(column, declared.Levels); err != nil {
					return p, err
				}
			}
			p.Quasi = append(p.Quasi, quasi)
		case plan.Sensitive:
			p.Sensitive = append(p.Sensitive, cohort.Sensitive{Column: column, L: declared.L, T: declared.T})
		}
	}
	return p, nil
}

// classesBeside returns classes that can stand beside the earlier releases, and the rows that they cover.
func (r *Release) classesBeside(ctx context.Context, from source, earlier *ledger.Ledger) (source, [][]int32, error) {
	for range adjustments {
		bundles, err := r.bundles(ctx, from, earlier)
		if err != nil {
			return from, nil, err
		}
		kept := slices.DeleteFunc(table.Count(from.Len()), func(row int32) bool { return bundles[row] == ledger.Broken })
		if len(kept) == from.Len() {
			classes, err := r.bundledClasses(ctx, from, bundles)
			if adjusted := len(from.tokens) < r.Summary.People; adjusted && (errors.Is(err, cohort.ErrTooFew) || errors.Is(err, cohort.ErrTooAlike)) {
				break
			} else if err != nil {
				return from, nil, err
			}
			layer := layerOf(from, classes)
			kept = kept[:0]
			for class, withheld := range ledger.Screen(layer, r.Plan.K, earlier.Entries) {
				if !withheld {
					kept = append(kept, classes[class]...)
				}
			}
			if len(kept) == from.Len() {
				r.Entry.Layers = []ledger.Layer{layer}
				return from, classes, nil
			}
		}
		if len(kept) == 0 {
			break
		}
		slices.Sort(kept)
		from = from.only(kept)
	}
	return from, nil, ErrOverlap
}

func (r *Release) bundledClasses(ctx context.Context, from source, bundles []int32) ([][]int32, error) {
	problem, err := r.problem(from)
	if err != nil {
		return nil, err
	}
	problem.Bundles = bundles
	return problem.Classes(ctx)
}

// bundles gives the rows that must share a class one number: a person's, and those of people who have always shared one.
// Newcomers come in bundles of k, or a class that grew by one would show who it was.
func (r *Release) bundles(ctx context.Context, from source, earlier *ledger.Ledger) ([]int32, error) {
	blocks := earlier.Blocks(from.tokens, r.Plan.K)
	bundles, next := make([]int32, from.Len()), slices.Max(blocks)+1
	var newRows []int32
	for row, person := range from.people {
		if bundles[row] = blocks[person]; blocks[person] == ledger.Newcomer {
			newRows, bundles[row] = append(newRows, int32(row)), ledger.Broken
		}
	}
	newcomers := from.only(newRows)
	switch {
	case len(newRows) == from.Len():
		return from.people, nil
	case len(newcomers.tokens) < r.Plan.K:
		return bundles, nil
	}
	problem, err := r.problem(newcomers)
	if err != nil {
		return nil, err
	}
	problem.Sensitive, problem.Bundles = nil, newcomers.people
	classes, err := problem.Classes(ctx)
	for class, rows := range classes {
		for _, row := range rows {
			bundles[newRows[row]] = max(next, 1) + int32(class)
		}
	}
	return bundles, err
}

func layerOf(from source, classes [][]int32) ledger.Layer {
	layer := ledger.Layer{Counted: true}
	for _, name := range from.Header() {
		layer.Columns = append(layer.Columns, spreadsheet.Key(name))
	}
	for _, rows := range classes {
		cell := ledger.Cell{Values: make([][]uint32, len(from.Columns))}
		for _, own := range from.byPerson(rows) {
			cell.People = append(cell.People, from.tokens[from.people[own[0]]])
			for i, column := range from.Columns {
				cell.Values[i] = append(cell.Values[i], digest(column, own))
			}
		}
		layer.Cells = append(layer.Cells, cell)
	}
	return layer
}

// digest stands for one person's values, in a way that an aggregate's can be compared with.
func digest(column *table.Column, rows []int32) (sum uint32) {
	if mean, ok := aggregate.Mean(column, rows); ok && column.Kind == table.Number {
		return ledger.DigestNumber(mean)
	}
	for _, row := range rows {
		sum += ledger.Digest(column.Cell(int(row)))
	}
	return sum
}

func (s source) byPerson(rows []int32) [][]int32 {
	return table.Runs(rows, func(a, b int32) int { return cmp.Compare(s.people[a], s.people[b]) })
}

// measureClasses counts the people in each class, and notes what k does not guard against.
func (r *Release) measureClasses(from source, classes [][]int32) {
	dominated := 0
	for _, rows := range classes {
		people := from.byPerson(rows)
		r.sizes = append(r.sizes, len(people))
		if slices.ContainsFunc(people, func(own []int32) bool { return 2*len(own) > len(rows) }) {
			dominated++
		}
	}
	if dominated > 0 {
		r.note("In %d of %d classes one person has most of the rows. max_rows limits the rows of each person.", dominated, len(classes))
	}
	for _, declared := range r.Plan.Columns {
		if declared.Role != plan.Quasi && 2*len(from.Column(declared.Name).Values) > from.Len() {
			r.note("%s is released as it is, and differs in most rows. Whoever knows a person's value can find their row.", declared.Name)
		}
	}
}
