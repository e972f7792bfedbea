// Package auditapi is the routes of the audit log: searching, exporting and reporting to it.
package auditapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/trail"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const (
	jsonLines = "application/jsonl"
	auditCSV  = "text/csv"
	fhirJSON  = "application/fhir+json"
)

var (
	errEventType = fault.New("unknown_event_type", "that is not a type of audit event", "spell it as the manual does, such as View or FormSigned")
	errOrder     = fault.New("bad_order", "first goes with the oldest first, and before with the newest first", "give the one that fits the order")
	errPeriod    = fault.New("bad_period", "until is not after from", "give from first; until itself is not included")
)

// A Trail is what the audit routes work with.
type Trail struct {
	Log              *trail.Trail
	ExternalSubtypes []rings.Code
}

// Routes is what they need.
type Routes struct {
	*route.Kit
	Trail Trail
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	export := route.For(http.MethodGet, "/v1/audit/export", "export-audit",
		"Export the audit log; without a filter, JSON Lines has signed checkpoints", route.Auditors)
	export.Responses = map[string]*huma.Response{"200": {
		Description: "JSON Lines for ringfence audit verify, CSV, or a FHIR R4 Bundle of AuditEvents.",
		Content:     map[string]*huma.MediaType{jsonLines: {}, auditCSV: {}, fhirJSON: {}},
	}}
	huma.Register(operations, export, s.exportAudit)
	archived := route.For(http.MethodGet, "/v1/audit/archive", "export-audit-archive",
		"Export the archive's copy of the audit log, with signed checkpoints", route.Auditors)
	archived.Responses = map[string]*huma.Response{"200": {
		Description: "JSON Lines, for ringfence audit verify.", Content: map[string]*huma.MediaType{jsonLines: {}},
	}}
	huma.Register(operations, archived, s.exportAuditArchive)
	huma.Register(operations, route.For(http.MethodGet, "/v1/audit/events", "search-audit",
		"Find audit events, the oldest or the newest first", route.Auditors), s.searchAudit)
	huma.Register(operations, route.For(http.MethodGet, "/v1/audit/status", "get-audit-status",
		"Say how many events are stored, signed and archived", route.Auditors), s.getAuditStatus)
	huma.Register(operations, route.For(http.MethodPost, "/v1/audit/checkpoints", "sign-audit-checkpoint",
		"Get a signed checkpoint of the log so far, against which later exports can be checked", route.Auditors), s.signCheckpoint)
	s.addReportRoute(operations)
}

// AuditFilter is exported because Huma reads no unexported embedded struct.
type AuditFilter struct {
	Type           audit.Type `query:"type"`
	Subtype        rings.Code `query:"subtype" pattern:"^[a-z][a-z0-9_]*$"`
	Outcome        rings.Code `query:"outcome" pattern:"^[a-z][a-z0-9_]*$"`
	Actor          rings.ID   `query:"actor"`
	Target         rings.ID   `query:"target" doc:"The object acted on, or either end of a move."`
	Device         rings.ID   `query:"device"`
	Patient        rings.ID   `query:"patient"`
	Represented    rings.ID   `query:"represented_patient"`
	DelegationRole rings.Code `query:"delegation_role" pattern:"^[a-z][a-z0-9_]*$"`
	From           time.Time  `query:"from" doc:"Included."`
	Until          time.Time  `query:"until" doc:"Not included."`
}

// beginRead checks a filter, and audits the read that it is for.
func (s *Routes) beginRead(ctx context.Context, subtype rings.Code, filter AuditFilter) error {
	switch {
	case filter.Type != "" && !filter.Type.Valid():
		return route.ProblemOf(http.StatusUnprocessableEntity, errEventType)
	case !filter.Until.IsZero() && !filter.Until.After(filter.From):
		return route.ProblemOf(http.StatusUnprocessableEntity, errPeriod)
	}
	if err := s.Catalog.Record(ctx, s.Site.Event(audit.TypeView, subtype, route.Actor(ctx), rings.Ref{})); err != nil {
		return s.Failure(err)
	}
	return nil
}

type auditSearch struct {
	AuditFilter
	First  int64  `query:"first" minimum:"0" doc:"With the oldest first, the index to start at."`
	Order  string `query:"order" enum:"oldest,newest" default:"oldest" doc:"Which come first."`
	Before int64  `query:"before" minimum:"0" doc:"With the newest first, only events below this index."`
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

func (s *Routes) searchAudit(ctx context.Context, search *auditSearch) (*route.Reply[wire.AuditPage], error) {
	newest := search.Order == "newest"
	if newest && search.First > 0 || !newest && search.Before > 0 {
		return nil, route.ProblemOf(http.StatusUnprocessableEntity, errOrder)
	}
	if err := s.beginRead(ctx, "audit_search", search.AuditFilter); err != nil {
		return nil, err
	}
	page := wire.AuditPage{Entries: []audit.Entry{}}
	entries := s.Catalog.FindEntries(ctx, audit.Filter(search.AuditFilter), search.First)
	if newest {
		entries = s.Catalog.LatestEntries(ctx, audit.Filter(search.AuditFilter), search.Before)
	}
	for entry, err := range entries {
		if err != nil {
			return nil, s.Failure(err)
		}
		if len(page.Entries) == search.Limit {
			if page.Next = entry.Index; newest {
				page.Next++
			}
			break
		}
		page.Entries = append(page.Entries, entry)
	}
	return &route.Reply[wire.AuditPage]{Body: page}, nil
}

type auditExport struct {
	AuditFilter
	Format string `query:"format" enum:"jsonl,csv,fhir" default:"jsonl"`
}

func (s *Routes) exportAudit(ctx context.Context, export *auditExport) (*huma.StreamResponse, error) {
	if err := s.beginRead(ctx, "audit_export", export.AuditFilter); err != nil {
		return nil, err
	}
	kind, write := jsonLines, audit.WriteLines
	switch {
	case export.Format == "csv":
		kind, write = auditCSV, audit.WriteCSV
	case export.Format == "fhir":
		kind, write = fhirJSON, audit.WriteFHIR
	case export.AuditFilter == AuditFilter{}:
		return s.streamAudit(jsonLines, func(w io.Writer) error { return s.Trail.Log.Export(ctx, w) }), nil
	}
	return s.streamAudit(kind, func(w io.Writer) error {
		return write(w, s.Catalog.FindEntries(ctx, audit.Filter(export.AuditFilter), 0))
	}), nil
}

type archiveExport struct {
	History string `query:"history" doc:"One of other_histories in the status. The default is the log's own."`
}

func (s *Routes) exportAuditArchive(ctx context.Context, export *archiveExport) (*huma.StreamResponse, error) {
	if err := s.beginRead(ctx, "audit_archive_export", AuditFilter{}); err != nil {
		return nil, err
	}
	write, err := s.Trail.Log.ArchivedExport(ctx, export.History)
	switch {
	case errors.Is(err, trail.ErrNoHistory):
		return nil, route.ProblemOf(http.StatusNotFound, err)
	case err != nil:
		return nil, route.ProblemOf(http.StatusServiceUnavailable, err)
	}
	return s.streamAudit(jsonLines, write), nil
}

func (s *Routes) streamAudit(kind string, write func(io.Writer) error) *huma.StreamResponse {
	return &huma.StreamResponse{Body: func(response huma.Context) {
		response.SetHeader("Content-Type", kind)
		switch err := write(response.BodyWriter()); {
		case errors.Is(err, audit.ErrAltered):
			// What was written shows the inspector where.
			s.Log.Error("stored audit events differ from their checkpoint", safelog.Err(err))
		case err != nil:
			s.Log.Warn("an audit export stopped early", safelog.Err(err))
			panic(http.ErrAbortHandler) // so that a part does not pass for the whole
		}
	}}
}

func (s *Routes) getAuditStatus(ctx context.Context, _ *struct{}) (*route.Reply[wire.AuditStatus], error) {
	status, err := s.Trail.Log.Status(ctx)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[wire.AuditStatus]{Body: status}, nil
}

func (s *Routes) signCheckpoint(ctx context.Context, _ *struct{}) (*route.Reply[wire.AuditCheckpoint], error) {
	if err := s.beginRead(ctx, "audit_checkpoint", AuditFilter{}); err != nil {
		return nil, err
	}
	checkpoint, err := s.Trail.Log.Checkpoint(ctx)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[wire.AuditCheckpoint]{Body: wire.AuditCheckpoint{Size: checkpoint.Tree.Size, Checkpoint: checkpoint.Note}}, nil
}
