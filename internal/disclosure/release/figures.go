package release

import (
	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/cohort"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errNoKey = fault.New("no_noise_key", "an aggregate needs a secret for its noise", "report this message")

// A Budget is the epsilon of one release, what is left after it, and what there was to begin with.
type Budget struct{ Epsilon, Left, Total float64 }

func (r *Release) makeAggregate(from source, by Publisher) error {
	if by.Key.IsZero() {
		return errNoKey
	}
	if err := r.account(from, by); err != nil {
		return err
	}
	result, err := aggregate.Problem{Plan: r.Plan, Table: from.Table, People: from.people, Persons: from.persons, Key: by.Key}.Build()
	switch {
	case err != nil:
		return err
	case len(result.Rows) > 0:
	case len(from.tokens) < r.Plan.K:
		return errNoGroup.Because(cohort.ErrTooFew.With("people", int64(len(from.tokens))).With("k", int64(r.Plan.K)))
	default:
		return errNoGroup.With("k", int64(r.Plan.K))
	}
	for _, row := range result.Rows {
		if r.Evidence.Figures = append(r.Evidence.Figures, row.Figure); row.Statistic == plan.Count {
			r.sizes = append(r.sizes, row.Figure.People)
		}
	}
	if len(r.sizes) == 0 {
		r.sizes = []int{len(from.tokens)} // with epsilon, there are still the totals
	}
	r.Output, r.figures = aggregate.Output(r.Plan, result.Rows), result.Rows
	r.Evidence.Rounding, r.Evidence.Epsilon = max(1, r.Plan.Rounding), r.Plan.Epsilon
	r.noteLosses(from, result)
	return nil
}

// account holds the release against the ledger, and prepares its entry.
func (r *Release) account(from source, by Publisher) error {
	epsilon := r.Plan.Epsilon
	if r.Plan.Cohort.Subject == "" {
		if from.tokens = nil; epsilon > 0 {
			r.note("No subject is named, so epsilon protects a row. A person with several rows has less protection.")
		}
	}
	if by.Ledger == nil {
		if epsilon > 0 {
			r.note("There is no ledger, so nothing counts this epsilon of %s against a budget.", table.Format(epsilon))
		}
		return nil
	}
	if r.Entry = ledger.Aggregate(from.tokens, r.Plan.K, epsilon); epsilon > 0 {
		left, err := by.Ledger.Left(by.Budget, epsilon)
		r.Summary.Budget = &Budget{epsilon, left, by.Budget}
		r.note("It spends an epsilon of %s, which leaves %s of the budget of %s.", table.Format(epsilon), table.Format(left), table.Format(by.Budget))
		return err
	}
	neighbours, err := by.Ledger.Neighbours(from.tokens, r.Plan.K)
	if neighbours > 0 {
		r.note("Earlier aggregates whose people differ from these by fewer than k: %d. Each lets a recipient average away a little of the noise.", neighbours)
	}
	return err
}

// noteLosses tells the approver whom and what the figures leave out or change.
func (r *Release) noteLosses(from source, result aggregate.Result) {
	for _, c := range r.Plan.Columns {
		if rows := result.Undeclared[c.Name]; rows > 0 {
			r.note("%d of %d rows have a value of %s that is not declared. They are in no group of it.", rows, from.Len(), c.Name)
		}
		column, outside := from.Column(c.Name), 0
		for row := 0; row < from.Len() && len(c.Bounds) > 0; row++ {
			if value, ok := column.Number(row); ok && (value < c.Bounds[0] || value > c.Bounds[1]) {
				outside++
			}
		}
		if outside > 0 {
			r.note("%d of %d rows have a value of %s outside its bounds, which pulls its figures toward them.", outside, from.Len(), c.Name)
		}
	}
	for _, t := range r.Plan.Tables {
		if people := result.Limited[t.Name]; people > 0 {
			r.note("In %s, %d people are in more groups than max_groups lets them count in.", t.Name, people)
		}
	}
	r.Summary.Notes = append(r.Summary.Notes, omissionNotes(result.Withheld)...)
	for _, row := range result.Withheld {
		if row.Statistic == plan.Count && len(r.Summary.SmallGroups) < notesListed {
			r.Summary.SmallGroups = append(r.Summary.SmallGroups, groupName(row))
		}
	}
	r.Summary.Loss = float64(len(result.Withheld)) / float64(len(result.Withheld)+len(result.Rows))
}

func (r *Release) noiseName() string {
	if r.Plan.Epsilon > 0 {
		return "laplace"
	}
	return "keyed"
}

func (r *Release) marginMeaning() string {
	if r.Plan.Epsilon > 0 {
		return "The true figure is within the margin of error of the value about 19 times in 20, or more often. The margin covers the noise, and not sampling."
	}
	return "The true figure is always within the margin of error of the value, and mostly within half of it. The margin covers the noise, and not sampling."
}
