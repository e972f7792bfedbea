package recovery

import (
	"cmp"
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// A Stray is a Ring 2 document that this workstation wrote, with a record of a capture that its catalog does not have.
type Stray struct {
	Document, Subject rings.ID
	// Beside are the known captures that have their records in it too.
	Beside []rings.ID
}

// A Ring2Survey is what Ring 2 has of one workstation's captures.
type Ring2Survey struct {
	Strays []Stray
	// Lacking are the captures whose record should be there, and Damaged the objects that do not open.
	Lacking, Damaged []rings.ID
	// Findings are the documents with those of the workstation's patients.
	Findings []rings.ID
}

type document struct {
	Stray
	records []rings.ID
}

// SurveyRing2 reads all of Ring 2, and compares it with the catalog. Other workstations may share it.
func SurveyRing2(ctx context.Context, registry *patients.Registry, ring2 policy.Destination) (survey Ring2Survey, err error) {
	rows := registry.Catalog
	// Read before and after, so that a capture which comes or goes meanwhile is neither lacking nor a stray.
	before, err := recordsIn(ctx, rows)
	if err != nil {
		return survey, err
	}
	var documents []document
	subjectOfFindings := map[rings.ID]rings.ID{}
	left := map[rings.ID]bool{} // subjects that are out of every release: an erasure may have kept their records
	for id, err := range ring2.Store.List(ctx, registry.Site.Tenant, rings.Features) {
		var content []byte
		if err == nil {
			content, err = ring2doc.Open(ctx, ring2.Store, ring2.Keys, rows.Ref(rings.Features, id))
		}
		if notice, notOne := ring2doc.ParseNotice(content); notOne == nil && notice.Excluded {
			left[notice.Subject] = true
		}
		if _, kind := ring2doc.Heading(content); kind == ring2doc.KindFindings {
			var findings ring2doc.Findings
			findings, err = ring2doc.ParseFindings(content)
			subjectOfFindings[id] = findings.Subject
		}
		var found document
		if err == nil {
			found, err = describe(id, content)
		}
		switch {
		case errors.Is(err, sealed.ErrDamaged), errors.Is(err, ring2doc.ErrFormat):
			survey.Damaged = append(survey.Damaged, id)
		case err != nil && !errors.Is(err, store.ErrNotFound):
			return survey, err
		case len(found.records) > 0:
			documents = append(documents, found)
		}
	}
	after, err := recordsIn(ctx, rows)
	if err != nil {
		return survey, err
	}
	living, err := registry.Pseudonyms(ctx)
	isOwn := func(subject rings.ID) bool { return living[subject] || registry.HasMinted(subject) && !left[subject] }
	for id, subject := range subjectOfFindings {
		if isOwn(subject) {
			survey.Findings = append(survey.Findings, id)
		}
	}
	there := map[rings.ID]bool{}
	for _, d := range documents {
		for _, record := range d.records {
			if there[record] = true; !before[record].capture.IsZero() || !after[record].capture.IsZero() {
				d.Beside = append(d.Beside, cmp.Or(before[record].capture, after[record].capture))
			}
		}
		if isOwn(d.Subject) && len(d.Beside) < len(d.records) {
			survey.Strays = append(survey.Strays, d.Stray)
		}
	}
	for record, was := range before {
		if was.due && after[record].due && !there[record] {
			survey.Lacking = append(survey.Lacking, was.capture)
		}
	}
	return survey, err
}

func describe(id rings.ID, content []byte) (d document, err error) {
	records, err := ring2doc.Records(id, content)
	subject, images, imagesErr := ring2doc.Images(content)
	d.Document, d.Subject = id, subject
	for _, record := range records {
		d.Subject, d.records = record.Subject, append(d.records, record.ID)
	}
	for _, image := range images {
		d.records = append(d.records, image.Record)
	}
	return d, cmp.Or(err, imagesErr)
}

type expectation struct {
	capture rings.ID
	due     bool
}

func recordsIn(ctx context.Context, rows *catalog.Catalog) (map[rings.ID]expectation, error) {
	records := map[rings.ID]expectation{}
	for capture, err := range rows.AllCaptures(ctx) {
		if err != nil {
			return nil, err
		}
		records[capture.Record] = expectation{capture.ID, capture.State == catalog.StateRing2 && !capture.RecordExpired}
	}
	return records, nil
}

// removeStrays keeps a patient whose captures were lost with the machine from counting twice when they are sent again,
// and from outlasting an erasure. What Ring 2 lacks goes through the gate again. The gates must be shut.
func (w *Warden) removeStrays(ctx context.Context) error {
	survey, err := SurveyRing2(ctx, w.registry(), w.Notices.Ring2)
	if err == nil && len(survey.Strays) > 0 {
		w.Log.Warn("Ring 2 has records of captures that were lost; they are removed", safelog.Int("objects", len(survey.Strays)))
		err = w.record(ctx, w.site().System(), "ring2_strays_removed", int64(len(survey.Strays)))
	}
	for _, stray := range survey.Strays {
		// The series' next edition replaces a document that has other records too.
		if survey.Lacking = append(survey.Lacking, stray.Beside...); err == nil && len(stray.Beside) == 0 {
			err = w.Notices.Ring2.Store.Delete(ctx, w.rows().Ref(rings.Features, stray.Document))
		}
	}
	// They may be of cases that were lost. Those that the catalog has are sent again.
	for _, id := range survey.Findings {
		err = cmp.Or(err, w.Notices.Ring2.Store.Delete(ctx, w.rows().Ref(rings.Features, id)))
	}
	if err = cmp.Or(err, w.rows().Records.AllLabelsDue(ctx)); err != nil {
		return err
	}
	// Always, since an earlier attempt may have deleted some without telling.
	return cmp.Or(w.rows().JudgeAgain(ctx, survey.Lacking), w.Notices.Tell(ctx, rings.ID{}))
}
