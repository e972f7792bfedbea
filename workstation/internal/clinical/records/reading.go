package records

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// isOf reports whether a record is, as things stand, of the same person as owner.
func (b *Book) isOf(ctx context.Context, owner patients.Patient, record rings.ID) (bool, error) {
	if record == owner.ID {
		return true, nil
	}
	other, err := b.registry().Catalog.Patient(ctx, record)
	return other.Survivor == owner.Survivor, err
}

// isFindingOf reports whether there is such a finding, and it is of the same person as owner.
func (b *Book) isFindingOf(ctx context.Context, owner patients.Patient, id rings.ID) (isOwn bool, _ error) {
	row, err := b.row(ctx, id, recordrows.Finding)
	if err == nil {
		isOwn, err = b.isOf(ctx, owner, row.Patient)
	}
	if errors.Is(err, catalog.ErrNotFound) {
		return false, nil
	}
	return isOwn, err
}

// Capture returns one that an entry of owner's names, or why it is theirs no longer. That is asked at each
// read, so that no move, unmerge or restore can leave one person's photo in another's case.
func (b *Book) Capture(ctx context.Context, owner patients.Patient, id rings.ID) (_ catalog.Capture, gone rings.Code, _ error) {
	capture, err := b.registry().Catalog.Capture(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) {
		return catalog.Capture{}, "destroyed", nil
	}
	isOwn := false
	if err == nil {
		isOwn, err = b.isOf(ctx, owner, capture.Patient)
	}
	if !isOwn {
		return catalog.Capture{}, "other_patient", err
	}
	return capture, "", err
}

func summaryOf(owner patients.Patient, row recordrows.Entry) (wire.CaseSummary, error) {
	r, err := open[wire.CaseFacts](owner, row)
	return wire.CaseSummary{Entry: r.Entry, CaseFacts: r.Facts, NewHistology: row.Unread}, err
}

// Case returns the case with this id, or the one that the entry with it is in.
func (b *Book) Case(ctx context.Context, id rings.ID) (wire.Case, error) {
	row, err := b.rows().Entry(ctx, id)
	if err != nil || row.Case.IsZero() {
		return wire.Case{}, cmp.Or[error](err, catalog.ErrNotFound)
	}
	owner, err := b.registry().Patient(ctx, row.Patient)
	if err != nil {
		return wire.Case{}, err
	}
	parts, err := b.rows().InCase(ctx, row.Case)
	if err != nil || len(parts) == 0 {
		return wire.Case{}, cmp.Or[error](err, catalog.ErrNotFound)
	}
	return b.assemble(ctx, owner, parts)
}

// CasesOf returns every case of these records of one person, whole, the oldest first.
func (b *Book) CasesOf(ctx context.Context, family []patients.Patient) ([]wire.Case, error) {
	rows, err := b.rows().OfPerson(ctx, family[0].ID)
	all, parts := []wire.Case{}, map[rings.ID][]recordrows.Entry{}
	for _, row := range rows {
		parts[row.Case] = append(parts[row.Case], row)
	}
	for _, row := range rows {
		i := slices.IndexFunc(family, func(p patients.Patient) bool { return p.ID == row.Patient })
		if err == nil && row.Kind == recordrows.Case && i >= 0 {
			var whole wire.Case
			whole, err = b.assemble(ctx, family[i], parts[row.ID])
			all = append(all, whole)
		}
	}
	return all, err
}

// An assembly is a case that is being put together.
type assembly struct {
	*Book
	ctx   context.Context
	owner patients.Patient
	parts []recordrows.Entry
	err   error
}

// each opens the parts of one kind.
func each[Facts any](a *assembly, kind rings.Code, take func(recordrows.Entry, wire.Entry, Facts) error) {
	for _, row := range a.parts {
		if a.err == nil && row.Kind == kind {
			r, err := open[Facts](a.owner, row)
			if a.err = err; err == nil {
				a.err = take(row, r.Entry, r.Facts)
			}
		}
	}
}

func (b *Book) assemble(ctx context.Context, owner patients.Patient, parts []recordrows.Entry) (wire.Case, error) {
	a := &assembly{Book: b, ctx: ctx, owner: owner, parts: parts}
	c := wire.Case{Changes: countChanges(parts), Findings: []wire.Finding{}, Medications: []wire.Medication{}}
	each(a, recordrows.Case, func(row recordrows.Entry, head wire.Entry, facts wire.CaseFacts) error {
		c.CaseSummary = wire.CaseSummary{Entry: head, CaseFacts: facts, NewHistology: row.Unread}
		return nil
	})
	each(a, recordrows.Medication, func(_ recordrows.Entry, head wire.Entry, fields wire.MedicationFields) error {
		c.Medications = append(c.Medications, wire.Medication{Entry: head, MedicationFields: fields})
		return nil
	})
	diagnoses, images := map[rings.ID][]wire.Diagnosis{}, a.attachments()
	each(a, recordrows.Diagnosis, func(_ recordrows.Entry, head wire.Entry, facts wire.DiagnosisFacts) error {
		diagnoses[facts.Finding] = append(diagnoses[facts.Finding], wire.Diagnosis{Entry: head, DiagnosisFacts: facts})
		return nil
	})
	c.Histology = a.reports()
	for _, report := range c.Histology {
		if report.Diagnosis != nil {
			diagnoses[report.Finding] = append(diagnoses[report.Finding], diagnosisOf(report))
		}
	}
	each(a, recordrows.Finding, func(_ recordrows.Entry, head wire.Entry, fields wire.FindingFields) (err error) {
		fields.Parent, err = a.livingParent(fields.Parent)
		c.Findings = append(c.Findings, wire.Finding{
			Entry: head, FindingFields: fields, Images: append([]wire.Attachment{}, images[head.ID]...), Diagnoses: append([]wire.Diagnosis{}, diagnoses[head.ID]...),
		})
		return err
	})
	return c, a.err
}

// livingParent returns none for a finding that retention has destroyed, or that an unmerge has made someone else's.
func (a *assembly) livingParent(id rings.ID) (rings.ID, error) {
	if id.IsZero() {
		return id, nil
	}
	if isOwn, err := a.isFindingOf(a.ctx, a.owner, id); !isOwn {
		return rings.ID{}, err
	}
	return id, nil
}

// attachments returns them by finding.
func (a *assembly) attachments() map[rings.ID][]wire.Attachment {
	all := map[rings.ID][]wire.Attachment{}
	each(a, recordrows.Attachment, func(row recordrows.Entry, head wire.Entry, facts attachment) (err error) {
		if facts.Detached {
			return nil
		}
		shown := wire.Attachment{Entry: head, AttachmentFacts: facts.AttachmentFacts}
		var capture catalog.Capture
		if capture, shown.Gone, err = a.Capture(a.ctx, a.owner, row.Capture); shown.Gone == "" {
			shown.Capture, shown.Study, shown.Taken = capture.ID, capture.Study, cmp.Or(facts.Taken, time.Unix(capture.Taken, 0).UTC())
		}
		all[facts.Finding] = append(all[facts.Finding], shown)
		return err
	})
	return all
}

func (a *assembly) reports() []wire.Histology {
	reports, files := []wire.Histology{}, map[rings.ID][]wire.ReportFile{}
	each(a, recordrows.File, func(row recordrows.Entry, head wire.Entry, facts wire.FileFacts) error {
		file := wire.ReportFile{Entry: head, FileFacts: facts}
		capture, gone, err := a.Capture(a.ctx, a.owner, row.Capture)
		if gone == "" && capture.Reason != catalog.ReasonQuarantined {
			file.Capture, file.ContentURL = capture.ID, FilePath(facts.Report, head.ID)
		}
		files[facts.Report] = append(files[facts.Report], file)
		return err
	})
	each(a, recordrows.Histology, func(_ recordrows.Entry, head wire.Entry, fields wire.HistologyFields) error {
		reports = append(reports, wire.Histology{Entry: head, HistologyFields: fields, Files: append([]wire.ReportFile{}, files[head.ID]...)})
		return nil
	})
	return reports
}

// FilePath is where a report's file is sent and read.
func FilePath(report, file rings.ID) string {
	return "/v1/histology/" + report.String() + "/files/" + file.String()
}

// Line returns the findings of some cases that are one lesion with this one: all that descend from its first ancestor, the oldest first.
func Line(cases []wire.Case, id rings.ID) []wire.Finding {
	var all []wire.Finding
	for _, c := range cases {
		all = append(all, c.Findings...)
	}
	roots := Roots(all)
	return slices.DeleteFunc(all, func(f wire.Finding) bool { return roots[f.ID] != roots[id] })
}

// Roots gives each finding's first ancestor among them, which may be itself.
func Roots(findings []wire.Finding) map[rings.ID]rings.ID {
	parents, roots := map[rings.ID]rings.ID{}, map[rings.ID]rings.ID{}
	for _, f := range findings {
		parents[f.ID] = f.Parent
	}
	for _, f := range findings {
		root := f.ID
		for range findings {
			if _, known := parents[parents[root]]; !known {
				break
			}
			root = parents[root]
		}
		roots[f.ID] = root
	}
	return roots
}
