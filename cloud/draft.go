package cloud

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/release"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

const rowsPreviewed = 20

var (
	errBelowK   = fault.New(policy.ReasonThresholdTooLow, "the release's k is below the tenant's", "raise k in the release file, or leave it out")
	errTable    = fault.New("unknown_table", "cohort.table must be studies, series, subjects or findings", "correct the release file")
	errIDColumn = fault.New("id_column", "a release cannot use a column of ids, or provisional", "remove it from the release file")
	errLevels   = fault.New("hierarchy_not_sent", "a hierarchy's rows did not come with the release file",
		"order it with 'ringfence release order', or put the rows in levels")
	errSame = fault.New("already_published", "an earlier release says exactly the same", "use that one")
)

// A draft is the Ring 2 document of a release that is built and checked.
type draft struct {
	heading
	wire.Draft
	Files    bundle.Files   `json:"files"`
	Evidence check.Evidence `json:"evidence"`
	Entry    ledger.Entry   `json:"entry"`
	// Earlier counts the ledger's entries that it was compared with.
	Earlier int `json:"earlier"`
	// People gives, for each subject that went into it, the person that it was counted as.
	People map[rings.ID]rings.ID `json:"people"`
}

func (d draft) isOvertaken(now register) bool {
	for subject, person := range d.People {
		if now.of(subject, false) != (standing{person: person}) {
			return true
		}
	}
	return false
}

// draft builds and checks the release of a file, and leaves it in Ring 2 for approval.
func (j job) draft(ctx context.Context) (wire.ReleaseResult, error) {
	var d draft
	if err := j.read(ctx, j.Table.ID, kindDraft, &d); !errors.Is(err, store.ErrNotFound) {
		if err == nil {
			err = j.tellOfTable(ctx) // the attempt that wrote it may have ended before it could
		}
		return wire.ReleaseResult{Digest: d.Preview.Digest}, err
	}
	p, err := j.plan()
	if err != nil {
		return j.refuse(ctx, err)
	}
	wanted := set[string]{featuretable.ProvisionalColumn: true}
	for _, name := range p.Inputs() {
		wanted[spreadsheet.Key(name)] = true
	}
	var cohort *table.Table
	v, err := j.withTables(ctx, func(v view) (err error) {
		cohort, err = j.shelf().Table(ctx, v.Manifest, featuretable.Named[p.Cohort.Table], func(column string) bool { return wanted[spreadsheet.Key(column)] })
		return err
	})
	if err != nil {
		return wire.ReleaseResult{}, err
	}
	// A release that was under way during an erasure may have entered the subject since.
	erased, err := j.erased(ctx, v.register)
	if err != nil {
		return wire.ReleaseResult{}, err
	}
	earlier, err := j.amendView(ctx, v, forgetting(erased))
	if err != nil {
		return wire.ReleaseResult{}, err
	}
	by := release.Publisher{Ledger: v.merged(earlier), Budget: j.budget}
	if p.Kind == plan.Aggregate {
		key, err := j.signingKey(ctx)
		if err != nil {
			return wire.ReleaseResult{}, err
		}
		by.Key = noise.NewKey(key.Secret)
	}
	made, err := build(ctx, p, cohort, by)
	if err != nil {
		return j.refuse(ctx, err)
	}
	for _, entry := range earlier.Entries {
		if entry.Fingerprint != made.Entry.Fingerprint {
			continue
		}
		if published, err := j.isPublished(ctx, entry.Release); err != nil {
			return wire.ReleaseResult{}, err
		} else if published {
			result, err := j.refuse(ctx, errSame.About(entry.Name()))
			result.SameAs = entry.Release
			return result, err
		}
	}
	if d, err = newDraft(made, j.Release.ID, v, cohort, earlier); err != nil {
		return wire.ReleaseResult{}, err
	}
	// If another attempt got there first, this one fails, and the next finds that draft.
	if err := j.write(ctx, j.Table.ID, d); err != nil {
		return wire.ReleaseResult{}, err
	}
	return wire.ReleaseResult{Digest: d.Preview.Digest}, j.tellOfTable(ctx)
}

// tellOfTable has later notices held against the order's draft or summary's table.
func (j job) tellOfTable(ctx context.Context) error {
	return j.tell(ctx, ring2doc.Entry{Notes: []rings.ID{j.Table.ID}})
}

func (j job) plan() (plan.Plan, error) {
	p, err := plan.Parse(j.Plan)
	if err != nil {
		return p, err
	}
	if p.K = cmp.Or(p.K, j.k); p.K < j.k {
		return p, errBelowK.With("least", int64(j.k))
	}
	if featuretable.Named[p.Cohort.Table] == 0 {
		return p, errTable
	}
	p.Cohort.Subject = ""
	for _, name := range p.Inputs() {
		if slices.ContainsFunc(featuretable.IDColumns, func(id string) bool { return spreadsheet.Key(id) == spreadsheet.Key(name) }) {
			return p, errIDColumn.About(name)
		}
		if c := p.Column(name); c.Hierarchy != "" && len(c.Levels) == 0 {
			return p, errLevels.About(name)
		}
	}
	p.Cohort.Subject = featuretable.SubjectColumn
	return p, nil
}

func build(ctx context.Context, p plan.Plan, cohort *table.Table, by release.Publisher) (*release.Release, error) {
	// By way of a file, so that the columns are found and typed as those of any other.
	parquet, err := cohort.Parquet()
	if err != nil {
		return nil, err
	}
	input, err := table.Read(bytes.NewReader(parquet), int64(len(parquet)), append(p.Inputs(), featuretable.ProvisionalColumn), "")
	if err != nil {
		return nil, err
	}
	// Two provisional subjects may be one person, so they cannot count toward k.
	provisional := input.Column(featuretable.ProvisionalColumn)
	known := slices.DeleteFunc(table.Count(input.Len()), func(row int32) bool { return provisional.Cell(int(row)) != "false" })
	return release.Make(ctx, p, input.Select(known), by)
}

func newDraft(made *release.Release, id rings.ID, v view, cohort *table.Table, earlier *ledger.Ledger) (d draft, err error) {
	d = draft{heading: headed(kindDraft), Evidence: made.Evidence, Entry: made.Entry, Earlier: len(earlier.Entries), People: map[rings.ID]rings.ID{}}
	inCohort := set[ledger.Token]{}
	for _, person := range made.People {
		inCohort[person] = true
	}
	for _, text := range cohort.Column(featuretable.SubjectColumn).Values {
		if person, err := rings.ParseID(text); err == nil && inCohort[token(earlier, person)] {
			d.People[person] = person
		}
	}
	for subject := range v.Notices {
		if s := v.of(subject, false); s == (standing{person: s.person}) && !d.People[s.person].IsZero() {
			d.People[subject] = s.person
		}
	}
	if damaged := len(v.Damaged); damaged > 0 {
		made.Summary.Notes = append(made.Summary.Notes,
			fmt.Sprintf("%d objects in Ring 2 are damaged and were left out. One of them could be a withdrawal of consent.", damaged))
	}
	if d.Files, err = made.Files(id); err != nil {
		return d, err
	}
	s := made.Summary
	d.Entry.Release, d.Report, d.Preview = id, d.Files[bundle.Report], wire.Preview{
		Digest: bundle.Hash(d.Files[bundle.Descriptor]), Title: made.Plan.Title, K: made.Plan.K, People: s.People, Rows: s.Rows,
		Classes: s.Classes, Smallest: s.Smallest, Loss: s.Loss, Notes: s.Notes, SmallGroups: s.SmallGroups, Header: made.Output.Header(),
	}
	for _, c := range s.Columns {
		d.Preview.Columns = append(d.Preview.Columns, wire.ReleasedColumn(c))
	}
	if b := s.Budget; b != nil {
		d.Preview.Budget = &wire.Budget{Epsilon: b.Epsilon, Left: b.Left, Total: b.Total}
	}
	for row := range min(rowsPreviewed, s.Rows) {
		var cells []string
		for _, column := range made.Output.Columns {
			cells = append(cells, column.Cell(row))
		}
		d.Preview.Sample = append(d.Preview.Sample, cells)
	}
	d.Review, err = made.Review()
	return d, err
}

// publish signs an approved draft and passes it through the gate, unless Ring 2 or the ledger has moved on.
func (j job) publish(ctx context.Context) (wire.ReleaseResult, error) {
	stale := wire.ReleaseResult{Stale: true}
	key, err := j.signingKey(ctx)
	if err != nil {
		return stale, err
	}
	done := wire.ReleaseResult{Key: key.Public}
	if published, err := j.isPublished(ctx, j.Release.ID); err != nil || published {
		return done, err
	}
	v, err := j.refresh(ctx)
	if err != nil {
		return stale, err
	}
	var d draft
	if err := j.read(ctx, j.Table.ID, kindDraft, &d); errors.Is(err, store.ErrNotFound) {
		return stale, nil
	} else if err != nil {
		return stale, err
	}
	// A draft is also out of date if it is from before there was noise and dates were cut to years.
	if d.isOvertaken(v.register) || d.Entry.IsFirstVersion() {
		return stale, j.remove(ctx, j.Table.ID)
	}
	// The ledger first: an entry without a release is only too careful.
	current, err := j.amendView(ctx, v, func(l *ledger.Ledger) bool {
		// The budget may have been lowered since.
		_, overspent := l.Left(j.budget, d.Entry.Epsilon)
		isNext := len(l.Entries) == d.Earlier && (overspent == nil || d.Entry.Epsilon == 0)
		if isNext {
			l.Entries = append(l.Entries, d.Entry)
		}
		return isNext
	})
	if err != nil || !entered(current, d.Entry) {
		return stale, err
	}
	if err := key.Sign(d.Files); err != nil {
		return stale, err
	}
	cleared, err := j.gate().Publish(ctx, j.moveBy(j.Approver), policy.Publication{
		Files: d.Files, Evidence: d.Evidence, Key: key.Public, Orderer: j.Actor, Approved: j.Digest, LeastK: j.k,
	})
	for i := 0; err == nil && i < len(cleared); i++ {
		err = ignoreExisting(j.ring3.Write(ctx, cleared[i].Permit, cleared[i].Ref, cleared[i].Content))
	}
	return done, err
}
