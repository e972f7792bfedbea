package records

import (
	"context"
	"strings"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// AddHistology adds a report to a case in any state, and returns its id and those of the files that are to follow.
func (b *Book) AddHistology(ctx context.Context, actor policy.Actor, inCase rings.ID, fields wire.HistologyFields, files []wire.FileOrder) (id rings.ID, fileIDs []rings.ID, err error) {
	id = rings.NewID()
	err = b.writeTo(ctx, actor, inCase, recordrows.Case, func(w *writing, _ recordrows.Entry) error {
		w.wrong.Unless(strings.TrimSpace(fields.Summary) != "" || fields.Diagnosis != nil || len(files) > 0, "result_summary", "or a diagnosis or a file is needed")
		w.tell(EventHistologyAttached, inCase)
		w.checkHistology(id, &fields, true, rings.ID{})
		add(w, recordrows.Entry{ID: id, Kind: recordrows.Histology}, fields)
		for _, file := range files {
			file.SHA256 = strings.ToLower(file.SHA256)
			fileIDs = append(fileIDs, add(w, recordrows.Entry{Kind: recordrows.File}, wire.FileFacts{Report: id, FileOrder: file, Scan: "pending"}).ID)
		}
		return nil
	})
	return id, fileIDs, err
}

// ChangeHistology applies a patch of [wire.HistologyFields], which is how a report is bound to a finding.
func (b *Book) ChangeHistology(ctx context.Context, actor policy.Actor, id rings.ID, patch Patch) error {
	return change(ctx, b, actor, id, recordrows.Histology, patch.Revision, func(w *writing, _ *recordrows.Entry, fields *wire.HistologyFields) (err error) {
		diagnosed := fields.Finding
		if fields.Diagnosis == nil {
			diagnosed = rings.ID{}
		}
		*fields, err = Patched(*fields, patch)
		w.tell(EventHistologyUpdated, id)
		w.checkHistology(id, fields, patch.Has("diagnosis"), diagnosed)
		return err
	})
}

// checkHistology takes the finding of which the report was a diagnosis before, if any.
func (w *writing) checkHistology(id rings.ID, h *wire.HistologyFields, concludes bool, diagnosed rings.ID) {
	w.part(h.Finding, "finding_id", recordrows.Finding)
	w.past(&h.Received, "received_at")
	if h.Diagnosis != nil && concludes {
		w.fail(w.Products.Conclude(w.ctx, w.product, h.Diagnosis, "diagnosis.", &w.wrong))
	}
	if h.Diagnosis != nil && !h.Finding.IsZero() && h.Finding != diagnosed {
		w.tell(EventDiagnosisAdded, id)
	}
}

// diagnosisOf returns what a report with a conclusion says of the finding that it is bound to.
func diagnosisOf(h wire.Histology) wire.Diagnosis {
	return wire.Diagnosis{Entry: h.Entry, Report: h.ID, DiagnosisFacts: wire.DiagnosisFacts{Finding: h.Finding, DiagnosisFields: wire.DiagnosisFields{
		Source: wire.FromHistology, Conclusion: *h.Diagnosis, Diagnosed: h.Received, InError: h.InError,
	}}}
}
