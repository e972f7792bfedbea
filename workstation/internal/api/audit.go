package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const jsonLines = "application/jsonl"

func (s *Server) addAuditRoutes(operations huma.API) {
	export := route(http.MethodGet, "/v1/audit/export", "export-audit",
		"Export the whole audit log, with signed checkpoints", auditors)
	export.Responses = map[string]*huma.Response{"200": {
		Description: "JSON Lines, for ringfence audit verify.",
		Content:     map[string]*huma.MediaType{jsonLines: {}},
	}}
	huma.Register(operations, export, s.exportAudit)
}

func (s *Server) exportAudit(ctx context.Context, _ *struct{}) (*huma.StreamResponse, error) {
	if err := s.Catalog.Record(ctx, s.Site.Event(audit.TypeView, "audit_export", caller(ctx).actor(), rings.Ref{})); err != nil {
		return nil, s.failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		response.SetHeader("Content-Type", jsonLines)
		// An export that stops early has no closing checkpoint, so it does not verify.
		if err := s.Signer.Export(response.BodyWriter(), s.Catalog.Events(ctx)); err != nil {
			s.Log.Warn("an audit export stopped early", safelog.Err(err))
		}
	}}, nil
}

// A Trail is what the audit routes work with.
type Trail struct{}
