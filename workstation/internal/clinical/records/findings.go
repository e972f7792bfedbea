package records

import (
	"cmp"
	"context"
	"regexp"
	"strings"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// ErrParent reports a finding that cannot be followed.
var ErrParent = wire.Violations{{Location: "body.parent_finding_id", Rule: "is no finding of this patient's"}}

var typeForm = regexp.MustCompile(`^[a-z][a-z0-9_]*$`)

// AddFinding adds one to a case.
func (b *Book) AddFinding(ctx context.Context, actor policy.Actor, inCase rings.ID, fields wire.FindingFields) (id rings.ID, err error) {
	id = rings.NewID()
	return id, b.writeTo(ctx, actor, inCase, recordrows.Case, func(w *writing, _ recordrows.Entry) error {
		w.tell(EventFindingCreated, id)
		w.checkFinding(id, &fields, rings.ID{})
		add(w, recordrows.Entry{ID: id, Kind: recordrows.Finding, Parent: fields.Parent}, fields)
		return nil
	})
}

// ChangeFinding applies a patch of [wire.FindingFields].
func (b *Book) ChangeFinding(ctx context.Context, actor policy.Actor, id rings.ID, patch Patch) error {
	return change(ctx, b, actor, id, recordrows.Finding, patch.Revision, func(w *writing, row *recordrows.Entry, fields *wire.FindingFields) (err error) {
		*fields, err = Patched(*fields, patch)
		recode(patch, "body_site_system", "body_site_code", &fields.SiteSystem, &fields.SiteDisplay)
		w.tell(EventFindingUpdated, id)
		w.checkFinding(id, fields, row.Parent)
		row.Parent = fields.Parent
		return err
	})
}

// Link says which earlier finding one follows. To replace such a link takes [Book.ChangeFinding].
func (b *Book) Link(ctx context.Context, actor policy.Actor, id, parent rings.ID) error {
	return b.writeTo(ctx, actor, id, recordrows.Finding, func(w *writing, row recordrows.Entry) error {
		return revise(w, row, func(w *writing, row *recordrows.Entry, fields *wire.FindingFields) error {
			w.wrong.Unless(row.Parent.IsZero() || row.Parent == parent, "parent_finding_id", "is another finding already; change it with PATCH and the finding's revision")
			w.checkParent(id, parent)
			fields.Parent, row.Parent = parent, parent
			return nil
		})
	})
}

func (w *writing) checkFinding(id rings.ID, f *wire.FindingFields, formerParent rings.ID) {
	f.Type = strings.ToLower(strings.TrimSpace(f.Type))
	w.wrong.Unless(typeForm.MatchString(f.Type), "finding_type", "is needed, as one word of letters, digits and _")
	site, err := w.Products.Resolve(w.ctx, wire.BodySites, wire.Coding{System: f.SiteSystem, Code: f.SiteCode, Display: f.SiteDisplay}, "body_site_code", &w.wrong)
	w.fail(err)
	f.SiteSystem, f.SiteCode, f.SiteDisplay = site.System, site.Code, site.Display
	isPlaced := f.MapX != nil && f.MapY != nil && f.MapSide != ""
	w.wrong.Unless(isPlaced || f.MapX == nil && f.MapY == nil && f.MapSide == "", "body_map_x", "goes with body_map_y and body_map_orientation")
	if l := f.Lesion; l != nil {
		w.wrong.Unless(f.Type == "lesion", "lesion_extension", "is for the finding_type lesion alone")
		w.wrong.Unless(l.LongAxis == 0 || l.ShortAxis <= l.LongAxis, "lesion_extension.diameter_mm_short_axis", "is longer than the long axis")
	}
	if !f.Parent.IsZero() && f.Parent != formerParent {
		w.checkParent(id, f.Parent)
	}
}

// checkParent leaves a loop to the catalog.
func (w *writing) checkParent(id, parent rings.ID) {
	isOwn, err := w.isFindingOf(w.ctx, w.owner, parent)
	w.fail(err)
	if !isOwn {
		w.wrong = append(w.wrong, ErrParent...)
	}
	w.tell(EventLineage, id)
}

// AddDiagnosis sets one beside a finding's others.
func (b *Book) AddDiagnosis(ctx context.Context, actor policy.Actor, finding rings.ID, fields wire.DiagnosisFields) (id rings.ID, err error) {
	id = rings.NewID()
	return id, b.writeTo(ctx, actor, finding, recordrows.Finding, func(w *writing, _ recordrows.Entry) error {
		w.wrong.Unless(fields.Source != "", "source", "is needed")
		w.fail(w.Products.Conclude(ctx, w.product, &fields.Conclusion, "", &w.wrong))
		w.past(&fields.Diagnosed, "diagnosed_at")
		w.tell(EventDiagnosisAdded, add(w, recordrows.Entry{ID: id, Kind: recordrows.Diagnosis}, wire.DiagnosisFacts{Finding: finding, DiagnosisFields: fields}).ID)
		return nil
	})
}

// Retract says that a diagnosis was entered in error, or that it was not. Nothing else of one changes: a new opinion is a new diagnosis.
func (b *Book) Retract(ctx context.Context, actor policy.Actor, id rings.ID, seen int, inError bool) error {
	return change(ctx, b, actor, id, recordrows.Diagnosis, seen, func(w *writing, _ *recordrows.Entry, facts *wire.DiagnosisFacts) error {
		facts.InError = inError
		w.tell(EventDiagnosisUpdated, id)
		return nil
	})
}

// Best returns the diagnosis that counts for most, or nil: histology's, then a clinician's, each the latest, then a model's surest.
func Best(diagnoses []wire.Diagnosis) (best *wire.Diagnosis) {
	rank := map[rings.Code]int{wire.FromModel: 1, wire.FromClinician: 2, wire.FromHistology: 3}
	sureness := func(d *wire.Diagnosis) float64 {
		if d.Source != wire.FromModel || d.Confidence == nil {
			return 0
		}
		return *d.Confidence
	}
	for i := range diagnoses {
		d := &diagnoses[i]
		if !d.InError && (best == nil || cmp.Or(rank[d.Source]-rank[best.Source], cmp.Compare(sureness(d), sureness(best)), d.Diagnosed.Compare(best.Diagnosed)) >= 0) {
			best = d
		}
	}
	return best
}
