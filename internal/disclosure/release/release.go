// Package release makes a release from a table and a release file. The command
// line and the cloud's workers both use it.
//
// Start with [Make]. The packages beside this one are its steps.
package release

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/internal/disclosure/cohort"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

var (
	// ErrOverlap reports a release of which the ledger leaves nothing.
	ErrOverlap = fault.New("overlaps_earlier_release", "together with an earlier release, this one would single out fewer than k people",
		"release again when at least k people have joined, left or changed")
	errNoGroup = fault.New("no_group_qualifies", "no group has enough patients", "use broader groups, or release again when there are more people")
)

// A Release is an output that the checker agrees with.
type Release struct {
	Plan     plan.Plan
	Output   *table.Table
	CSV      []byte
	Evidence check.Evidence
	// Entry is for the ledger, once the release is published. It is empty if there was none.
	Entry ledger.Entry
	// Summary tells what was withheld, so it is not for the recipient.
	Summary Summary
	// People is everyone in the cohort, those who are withheld too.
	People []ledger.Token

	date    time.Time
	before  *table.Table
	sizes   []int // the people in each class
	losses  []bundle.Bar
	figures []aggregate.Row
}

// A Summary is what an approver needs at a glance.
type Summary struct {
	// People were in the cohort. Rows are in the output.
	People, Rows int
	// Classes counts a cohort's classes or an aggregate's groups, and Smallest the people in the least.
	Classes, Smallest int
	// Loss is the share of a cohort's information that is lost, or of an aggregate's figures that are withheld.
	Loss  float64
	Notes []string
	// SmallGroups names an aggregate's groups of fewer than k people.
	SmallGroups []string
}

// Make builds and checks a release. input has the plan's columns as text.
// earlier may be nil. It is not changed: add Entry to it on publishing.
func Make(ctx context.Context, p plan.Plan, input *table.Table, earlier *ledger.Ledger) (*Release, error) {
	if p.K = cmp.Or(p.K, plan.DefaultK); p.Kind == plan.Aggregate {
		p.Rounding = cmp.Or(p.Rounding, aggregate.DefaultRounding)
	}
	r := &Release{Plan: p, date: time.Now().UTC()}
	from, err := prepare(p, input, earlier, r.date)
	if err != nil {
		return nil, err
	}
	r.before, r.People, r.Summary.People = from.Table, from.tokens, len(from.tokens)
	if p.Kind == plan.Cohort {
		err = r.makeCohort(ctx, from, earlier)
	} else {
		err = r.makeAggregate(from, earlier)
	}
	if err != nil {
		return nil, err
	}
	r.Summary.Rows, r.Summary.Classes, r.Summary.Smallest = r.Output.Len(), len(r.sizes), slices.Min(r.sizes)
	r.Evidence.K, r.Evidence.Columns, r.CSV = p.K, r.claims(), r.Output.CSV()
	if earlier != nil {
		r.Entry.K, r.Entry.Cohort, r.Entry.Fingerprint = p.K, p.Kind == plan.Cohort, r.fingerprint()
	}
	return r, check.Output(r.CSV, r.Evidence, false)
}

func (r *Release) claims() (columns []check.Column) {
	for _, c := range r.Output.Columns {
		declared := r.Plan.Column(c.Name)
		if r.Plan.Kind == plan.Aggregate && declared.Role != plan.Group {
			declared = plan.Column{}
		}
		columns = append(columns, check.Column{
			Name: c.Name, Quasi: declared.Role == plan.Quasi, L: declared.L, T: declared.T, Ordered: len(c.Numbers) == len(c.Values),
			Age: declared.SafeHarborType() == plan.Age, ZIP: declared.SafeHarborType() == plan.ZIP,
		})
	}
	return columns
}

// fingerprint sums the rows' hashes, so that their order does not count.
func (r *Release) fingerprint() string {
	text, _ := json.Marshal(r.Plan) // it was validated
	sum := sha256.Sum256(text)
	for row := range r.Output.Len() {
		text = text[:0]
		for _, c := range r.Output.Columns {
			text = append(append(text, c.Cell(row)...), 0)
		}
		for i, b := range sha256.Sum256(text) {
			sum[i] += b
		}
	}
	return hex.EncodeToString(sum[:])
}

func (r *Release) makeAggregate(from source, earlier *ledger.Ledger) error {
	problem := aggregate.Problem{Plan: r.Plan, Table: from.Table, People: from.people, Tokens: from.tokens}
	if earlier != nil {
		problem.Earlier = earlier.Entries
	}
	result := problem.Build()
	if len(result.Rows) == 0 {
		switch problem.Earlier = nil; {
		case earlier != nil && len(problem.Build().Rows) > 0:
			return ErrOverlap
		case len(from.tokens) < r.Plan.K:
			return errNoGroup.Because(cohort.ErrTooFew.With("people", int64(len(from.tokens))).With("k", int64(r.Plan.K)))
		}
		return errNoGroup.With("k", int64(r.Plan.K))
	}
	for _, row := range result.Rows {
		if r.Evidence.Figures = append(r.Evidence.Figures, row.Figure); row.Statistic == aggregate.Count {
			r.sizes = append(r.sizes, row.Figure.People)
		}
	}
	r.Output, r.figures, r.Evidence.Rounding = aggregate.Output(r.Plan, result.Rows), result.Rows, r.Plan.Rounding
	r.Entry.Layers, r.Summary.Notes = result.Layers, omissionNotes(result.Withheld)
	for _, omission := range result.Withheld {
		if omission.Statistic == aggregate.Count && omission.Why == aggregate.TooFew && len(r.Summary.SmallGroups) < notesListed {
			r.Summary.SmallGroups = append(r.Summary.SmallGroups, groupName(omission.Row))
		}
	}
	r.Summary.Loss = float64(len(result.Withheld)) / float64(len(result.Withheld)+len(result.Rows))
	return nil
}

// Files returns the release's files, all but the signature.
func (r *Release) Files(id rings.ID) (files bundle.Files, err error) {
	files = bundle.Files{bundle.CSV: r.CSV}
	if files[bundle.Parquet], err = r.Output.Parquet(); err != nil {
		return nil, err
	}
	if files[bundle.Report], err = r.report(false).HTML(); err != nil {
		return nil, err
	}
	p := bundle.Package{
		ID: id, Title: r.Plan.Title, Description: r.Plan.Description, Created: r.date.Truncate(time.Minute).Format(time.RFC3339),
		Licenses:  []bundle.Licence{{Name: r.Plan.Licence}},
		Ringfence: bundle.Extension{Kind: r.Plan.Kind, K: r.Plan.K, Rows: r.Output.Len(), Charts: r.headlineCharts()},
	}
	if r.Plan.Credit != "" {
		p.Sources = []bundle.Source{{Title: r.Plan.Credit}}
	}
	var schema bundle.Schema
	for _, c := range r.Output.Columns {
		field := bundle.Field{Name: c.Name, Type: c.Type()}
		if r.Plan.Column(c.Name).Role == plan.Quasi {
			field.Description = "Generalised: a value, [low, high], a|b|c, a hierarchy's label, or * for any."
		}
		schema.Fields = append(schema.Fields, field)
	}
	return files, files.Describe(p, schema)
}

// Review returns the approver's report, which also shows the data as it was.
func (r *Release) Review() ([]byte, error) { return r.report(true).HTML() }
