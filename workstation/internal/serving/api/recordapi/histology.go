package recordapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/captureapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

var report = part[wire.Histology]{"histology:read", func(c wire.Case) []wire.Histology { return c.Histology }, func(h *wire.Histology) *wire.Entry { return &h.Entry }}

type histologyChange struct {
	wire.Seen
	wire.HistologyFields
}

type histologyRevision struct {
	wire.Entry
	wire.HistologyFields
}

// A FileOfReport is a request that names one.
type FileOfReport struct {
	ID   rings.ID `path:"id"`
	File rings.ID `path:"file_id"`
}

type fileContent struct {
	FileOfReport
	captureapi.Stream
}

func (s *Routes) addHistologyRoutes(operations huma.API) {
	accept(s, operations, operation(http.MethodPost, "/v1/histology:initiate", "start-histology", "Send a lab's result for a case in any state, and announce its files"), s.startHistology)
	report.addRead(s, operations, "/v1/histology/{id}", "get-histology", "Get a report, with its files")
	route.Answer(s.Kit, operations, operation(http.MethodPatch, "/v1/histology/{id}", "change-histology", "Bind a report to a finding, or amend it"),
		func(ctx context.Context, in *patching[histologyChange]) (wire.Histology, error) {
			return report.shown(ctx, s, in.ID, s.book().ChangeHistology(ctx, route.Actor(ctx), in.ID, in.patch(in.Body.Seen)))
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/histology/{id}/history", "list-histology-revisions", "List every revision of a report"),
		func(ctx context.Context, in *route.Object) ([]histologyRevision, error) {
			return records.History(ctx, s.book(), in.ID, recordrows.Histology, func(head wire.Entry, fields wire.HistologyFields) histologyRevision {
				return histologyRevision{head, fields}
			})
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/histology/{id}/status", "get-histology-status", "Say whether a report's files have come, or wait for them"),
		func(ctx context.Context, in *captureapi.StatusQuery) (wire.UploadStatus, error) {
			return in.Await(ctx, func() (wire.UploadStatus, error) { return s.reportStatus(ctx, in.ID) })
		})
	const file = "/v1/histology/{id}/files/{file_id}"
	accept(s, operations, captureapi.TakingFile(records.MaxFileBytes, operation(http.MethodPut, file, "send-report-file", "Send a report's file; it is scanned and stored when this answers")),
		func(ctx context.Context, in *fileContent) (status wire.UploadStatus, _ string, _ error) {
			upload, err := s.fileOf(ctx, in.FileOfReport)
			if err == nil {
				err = s.receive(ctx, upload, in.Stream)
			}
			if err == nil {
				status, err = s.reportStatus(ctx, in.ID)
			}
			return status, statusPath("histology", in.ID), err
		})
	route.Send(s.Kit, operations, operation(http.MethodGet, file, "get-report-file", "Get a report's file"), []string{route.RawBytes},
		func(ctx context.Context, in *FileOfReport) (route.Download, error) {
			upload, err := s.fileOf(ctx, *in)
			return s.download(ctx, upload, err)
		})
}

func (s *Routes) fileOf(ctx context.Context, in FileOfReport) (records.Upload, error) {
	upload, err := s.book().Upload(ctx, in.File, recordrows.File)
	if err == nil && upload.File.Report != in.ID {
		err = catalog.ErrNotFound
	}
	return upload, err
}

// reportedCase finds the case of a report. A lab may write to any case of its product, or without one of the tenant.
func (s *Routes) reportedCase(ctx context.Context, order wire.HistologyOrder) (row recordrows.Entry, err error) {
	p := route.Principal(ctx)
	switch {
	case order.Case.IsZero() == (order.Reference == ""):
		return row, wire.Invalid("external_reference", "or case_id is needed, and not both")
	case order.Case.IsZero():
		row, err = s.byReference(ctx, order.Reference, order.Product, false)
	default:
		row, err = s.namedCase(ctx, order.Case)
	}
	if err != nil || !p.Has("histology:read") {
		return row, err
	}
	return row, s.admit(ctx, row, false)
}

// namedCase returns the case that a body names, if the caller's product may write to it.
func (s *Routes) namedCase(ctx context.Context, id rings.ID) (recordrows.Entry, error) {
	row, err := s.Catalog.Records.Entry(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) || err == nil && (row.Kind != recordrows.Case || !route.Principal(ctx).MayUse(row.Product, false)) {
		err = wire.Invalid("case_id", "is that of no case")
	}
	return row, err
}

func (s *Routes) startHistology(ctx context.Context, in *route.Posted[wire.HistologyOrder]) (start wire.HistologyStart, location string, _ error) {
	row, err := s.reportedCase(ctx, in.Body)
	if err != nil {
		return start, "", err
	}
	id, files, err := s.book().AddHistology(ctx, route.Actor(ctx), row.ID, in.Body.HistologyFields, in.Body.Files)
	start = wire.HistologyStart{ID: id, Revision: 1, Reference: in.Body.Reference, UploadURLs: []string{}, StatusURL: statusPath("histology", id)}
	for _, file := range files {
		start.UploadURLs = append(start.UploadURLs, records.FilePath(id, file))
	}
	return start, start.StatusURL, err
}

// reportStatus tells of a report's files, and of nothing else in its case.
func (s *Routes) reportStatus(ctx context.Context, id rings.ID) (wire.UploadStatus, error) {
	status := wire.UploadStatus{ResourceType: "histology", ID: id, Status: "processed", Stage: "complete", Correlation: audit.RequestOf(ctx).Correlation}
	c, err := s.book().Case(ctx, id)
	for _, h := range c.Histology {
		if h.ID != id {
			continue
		}
		status.Updated = h.Updated
		for _, file := range h.Files {
			if file.Updated.After(status.Updated) {
				status.Updated = file.Updated
			}
			switch {
			case file.Scan == "infected" && file.Capture.IsZero():
				status.Status, status.Stage, status.Error = "quarantined", "virus_scanning", new(gate.Explain(catalog.ReasonQuarantined))
			case file.Scan == "pending" && status.Error == nil:
				status.Status, status.Stage, status.ContentPath = "pending", "uploading", cmp.Or(status.ContentPath, records.FilePath(id, file.ID))
			}
		}
	}
	s.Stage(&status, "uploading", "virus_scanning", "storing", "complete")
	return status, err
}
