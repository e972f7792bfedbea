// Package release makes a release from a table and a release file. The command
// line and the cloud's workers both use it.
//
// Start with [Make]. The packages beside this one are its steps.
package release

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

var (
	// ErrOverlap reports a release of which the ledger leaves nothing.
	ErrOverlap = fault.New("overlaps_earlier_release", "together with an earlier release, this one would single out fewer than k people",
		"release again when at least k people have joined, left or changed")
	errNoLedger = fault.New("needs_ledger", "only a ledger knows which rows are new", "give the same --ledger and subject for every edition")
	errNoGroup  = fault.New("no_group_qualifies", "no group has enough patients", "use broader groups, or release again when there are more people")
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

	date   time.Time
	before *table.Table
	sizes  []int // the people in each class
	// endsOf gives, for each column of ends, the column whose ranges they are.
	endsOf map[string]string
	// edition counts from 1 the cohorts with these columns in the ledger.
	edition int
	figures []aggregate.Row
}

// A Summary is what an approver needs at a glance.
type Summary struct {
	// People were in the cohort. Rows are in the output.
	People, Rows int
	// Classes counts a cohort's classes or an aggregate's groups, and Smallest the people in the least.
	Classes, Smallest int
	// Loss is the share of a cohort's information that is lost, or of an aggregate's figures that are left out.
	Loss  float64
	Notes []string
	// SmallGroups names an aggregate's groups of fewer than k people.
	SmallGroups []string
	Columns     []ColumnSummary
	// Budget is set for a release with epsilon and a ledger.
	Budget *Budget
}

// A ColumnSummary says what became of one column. Loss is a quasi column's.
type ColumnSummary struct {
	Name, Role, Type string
	Loss             float64
}

// A Publisher is what stays the same from one release to the next.
type Publisher struct {
	// Ledger may be nil. Only the spelling of its ids may be changed: add the release's Entry to it on publishing.
	Ledger *ledger.Ledger
	// Budget is the epsilon that all the ledger's releases may spend.
	Budget float64
	// Key is needed for an aggregate.
	Key noise.Key
}

// Make builds and checks a release. input has the plan's columns as text.
func Make(ctx context.Context, p plan.Plan, input *table.Table, by Publisher) (*Release, error) {
	p.K = cmp.Or(p.K, plan.DefaultK)
	r := &Release{Plan: p, date: time.Now().UTC(), edition: 1}
	respell(by.Ledger, input.Column(p.Cohort.Subject), input.DecimalComma)
	from, err := prepare(p, input, by.Ledger, r.date)
	if err != nil {
		return nil, err
	}
	r.before, r.People, r.Summary.People = from.Table, from.tokens, len(from.tokens)
	r.describeColumns(from)
	if p.OnlyNew && by.Ledger == nil {
		return nil, errNoLedger
	}
	if by.Ledger != nil && p.Cohort.Subject != "" && by.Ledger.KnowsOnlyOthers(from.tokens) {
		r.note("No one in this release is in the ledger's earlier ones. If some should be, their ids are now written in another way, " +
			"and the ledger cannot protect them.")
	}
	if p.Kind == plan.Cohort {
		err = r.makeCohort(ctx, from, by.Ledger)
	} else {
		err = r.makeAggregate(from, by)
	}
	if err != nil {
		return nil, err
	}
	r.Summary.Rows, r.Summary.Classes, r.Summary.Smallest = r.Output.Len(), len(r.sizes), slices.Min(r.sizes)
	r.Evidence.K, r.Evidence.Columns, r.CSV = p.K, r.claims(), r.Output.CSV()
	if by.Ledger != nil {
		r.Entry.K, r.Entry.Cohort, r.Entry.Fingerprint = p.K, p.Kind == plan.Cohort, r.fingerprint()
		r.Entry.Date = r.date.Format(time.DateOnly)
	}
	return r, check.Output(r.CSV, r.Evidence, false)
}

func (r *Release) claims() (columns []check.Column) {
	for _, c := range r.Output.Columns {
		declared, isEnd := r.Plan.Column(cmp.Or(r.endsOf[c.Name], c.Name)), r.endsOf[c.Name] != ""
		if r.Plan.Kind == plan.Aggregate && declared.Role != plan.Group {
			declared = plan.Column{}
		}
		claim := check.Column{
			Name: c.Name, Quasi: declared.Role == plan.Quasi, IsEnd: isEnd, Ordered: len(c.Numbers) > 0, Values: aggregate.Declared(r.Plan, declared),
			Age: declared.SafeHarborType() == plan.Age, ZIP: declared.SafeHarborType() == plan.ZIP, Years: r.Plan.Kind == plan.Cohort && r.Plan.ExpertDetermination == "",
		}
		if !isEnd {
			claim.L, claim.T = declared.L, declared.T
		}
		columns = append(columns, claim)
	}
	return columns
}

// fingerprint sums the rows' hashes, so that their order does not count.
func (r *Release) fingerprint() string {
	text, _ := json.Marshal(r.Plan) // it was validated
	if r.Plan.Epsilon > 0 {
		text = []byte(rand.Text()) // fresh noise spends epsilon, even if it happens to fall alike
	}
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
		Ringfence: bundle.Extension{Kind: r.Plan.Kind, ExpertDetermination: r.Plan.ExpertDetermination, K: r.Plan.K, Rows: r.Output.Len(), Charts: r.headlineCharts()},
	}
	if r.Plan.Kind == plan.Aggregate {
		p.Ringfence.Noise, p.Ringfence.Epsilon = r.noiseName(), r.Plan.Epsilon
	} else {
		p.Ringfence.Edition, p.Ringfence.OnlyNew = r.edition, r.Plan.OnlyNew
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
		if of := r.endsOf[c.Name]; of != "" {
			field.Description = "One end of " + of + ", which is included. It is empty where that has no value, or is open, as at 90 and over."
		}
		if r.Plan.Kind == plan.Aggregate && c == r.Output.Columns[len(r.Output.Columns)-1] {
			field.Description = r.marginMeaning()
		}
		schema.Fields = append(schema.Fields, field)
	}
	return files, files.Describe(p, schema)
}

// Review returns the approver's report, which also shows the data as it was.
func (r *Release) Review() ([]byte, error) { return r.report(true).HTML() }
