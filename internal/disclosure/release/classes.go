package release

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/cohort"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// mostlyGone is the loss at which the approver is warned of a column.
const mostlyGone = 0.5

// A solution is the classes of some of a source's rows.
type solution struct {
	// problem has just rows, in their order. own is its classes, and classes is the same as rows of the source.
	problem      cohort.Problem
	rows         []int32
	own, classes [][]int32
}

func (r *Release) makeCohort(ctx context.Context, from source, earlier *ledger.Ledger) (err error) {
	if len(from.tokens) < r.Plan.K {
		return cohort.ErrTooFew.With("people", int64(len(from.tokens))).With("k", int64(r.Plan.K))
	}
	var s solution
	if all := table.Count(from.Len()); earlier == nil {
		s, err = r.solveAmong(ctx, from, all, all, nil)
	} else {
		s, err = r.classesBeside(ctx, from, earlier)
	}
	if err != nil {
		return err
	}
	if len(s.rows) < from.Len() {
		from = from.only(s.rows)
	}
	output := source{Table: &table.Table{Columns: slices.Clone(from.Columns)}, people: from.people, tokens: from.tokens}
	var generalised []*table.Column
	for _, quasi := range s.problem.Quasi {
		cells, loss := quasi.Generalise(s.own)
		output.Columns[slices.Index(from.Header(), quasi.Name)], generalised = cells, append(generalised, cells)
		r.Summary.Loss += loss / float64(len(s.problem.Quasi))
		r.noteLoss(quasi.Name, loss)
	}
	// Classes that came to read alike are one to the recipient.
	r.measureClasses(from, table.Alike(table.Count(from.Len()), generalised))
	output = output.shuffled()
	r.Output, r.Evidence.People = output.Table, output.people
	r.addRangeColumns(s.problem.Quasi)
	return nil
}

func (r *Release) note(format string, values ...any) {
	r.Summary.Notes = append(r.Summary.Notes, fmt.Sprintf(format, values...))
}

func (r *Release) noteLoss(name string, loss float64) {
	r.Summary.Columns[slices.IndexFunc(r.Summary.Columns, func(c ColumnSummary) bool { return c.Name == name })].Loss = loss
	if loss >= mostlyGone {
		r.note("%s is mostly gone: %s of it is lost. A weight on it, fewer quasi columns, or a lower k or l or a higher t would keep more.", name, percent(loss))
	}
}

// solveAmong finds classes for rows. Ends of ranges and losses are reckoned among the public rows, which include them. Both are in order.
func (r *Release) solveAmong(ctx context.Context, from source, public, rows, bundles []int32) (s solution, err error) {
	s = solution{rows: rows, problem: cohort.Problem{K: r.Plan.K, Bundles: bundles}}
	if len(public) < from.Len() {
		from = from.only(public)
	}
	places := make([]int32, len(rows))
	for i, row := range rows {
		place, _ := slices.BinarySearch(public, row)
		places[i] = int32(place)
	}
	some := func(all []int32) []int32 {
		if len(places) == len(all) {
			return all
		}
		picked := make([]int32, len(places))
		for i, place := range places {
			picked[i] = all[place]
		}
		return picked
	}
	s.problem.People = some(from.people)
	for _, declared := range r.Plan.Columns {
		switch column := from.Column(declared.Name); declared.Role {
		case plan.Quasi:
			quasi, err := r.quasi(declared, column, from)
			if err != nil {
				return s, err
			}
			quasi.Column = new(*column)
			quasi.Codes = some(column.Codes)
			s.problem.Quasi = append(s.problem.Quasi, quasi)
		case plan.Sensitive:
			meanings := column.Meanings()
			meanings.Codes = some(meanings.Codes)
			s.problem.Sensitive = append(s.problem.Sensitive, cohort.Sensitive{Column: meanings.Select(table.Count(len(rows))), L: declared.L, T: declared.T})
		}
	}
	s.own, err = s.problem.Classes(ctx)
	for _, own := range s.own {
		class := make([]int32, len(own))
		for i, place := range own {
			class[i] = rows[place]
		}
		s.classes = append(s.classes, class)
	}
	return s, err
}

func (r *Release) quasi(declared plan.Column, column *table.Column, from source) (q cohort.Quasi, err error) {
	q.Weight = cmp.Or(declared.Weight, 1)
	// A hierarchy of days or of ZIP codes has no use once they are years or areas.
	isOfDays := from.cutToYears[declared.Name] && !slices.ContainsFunc(declared.Levels, func(row []string) bool { return slices.Contains(column.Values, row[0]) })
	if len(declared.Levels) > 0 && !isOfDays && declared.SafeHarborType() != plan.ZIP {
		q.Tree, err = cohort.NewTree(column, declared.Levels)
		return q, err
	}
	above, below := math.Inf(-1), math.Inf(1)
	switch declared.SafeHarborType() {
	case plan.Age:
		below = table.PooledAge
	case plan.Birth:
		above, below = float64(r.date.Year()-table.PooledAge), float64(r.date.Year()+1)
	}
	q.Ends = cohort.NewEnds(column, from.people, r.Plan.K, above, below)
	return q, nil
}

// addRangeColumns gives each column that can hold ranges two more, with the ends as numbers or dates.
func (r *Release) addRangeColumns(quasi []cohort.Quasi) {
	if r.Plan.RangeColumns != nil && !*r.Plan.RangeColumns {
		return
	}
	r.endsOf = map[string]string{}
	for _, c := range slices.Clone(r.Output.Columns) {
		declared, kind := r.Plan.Column(c.Name).SafeHarborType(), r.before.Column(c.Name).Kind
		isRanged := slices.ContainsFunc(quasi, func(q cohort.Quasi) bool { return q.Name == c.Name && q.Tree == nil })
		if kind == table.Text || declared == plan.ZIP || !isRanged && declared != plan.Age && declared != plan.Birth {
			continue
		}
		for side, suffix := range []string{"_low", "_high"} {
			ends := c.End(kind, side == 1, func(end string) bool {
				return declared == plan.Age && side == 1 && table.IsOpenAge(end) || declared == plan.Birth && side == 0 && table.IsOpenBirth(end)
			})
			for ends.Name += suffix; slices.ContainsFunc(r.Output.Header(), func(name string) bool { return strings.EqualFold(name, ends.Name) }); {
				ends.Name += "_"
			}
			r.Output.Columns, r.endsOf[ends.Name] = append(r.Output.Columns, ends), c.Name
		}
	}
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
		column := from.Column(declared.Name)
		if declared.Role != plan.Quasi && 2*len(column.Values) > from.Len() {
			r.note("%s is released as it is, and differs in most rows. Whoever knows a person's value can find their row.", declared.Name)
		}
		if declared.T > 0 && column.Kind == table.Text && len(column.Values) > 2*r.Plan.K {
			r.note("%s is not all numbers, so t takes its %d values for categories, which needs large classes.", declared.Name, len(column.Values))
		}
	}
}
