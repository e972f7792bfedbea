package api

import (
	"context"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func (s *Server) addImageRoutes(operations huma.API) {
	huma.Register(operations, route(http.MethodGet, "/v1/captures/{id}/trace", "get-trace",
		"List what de-identification did to a capture, and why", staff), s.getTrace)
}

type traceQuery struct {
	ID     rings.ID `path:"id"`
	Reason string   `query:"reason" doc:"Only decisions with this reason code."`
	Action string   `query:"action" doc:"Only decisions with this action."`
}

func (s *Server) getTrace(ctx context.Context, query *traceQuery) (*reply[wire.Trace], error) {
	filter := deid.Filter{Reason: query.Reason, Action: query.Action}
	if err := filter.Validate(); err != nil {
		return nil, problemOf(http.StatusUnprocessableEntity, err)
	}
	trace, err := s.Catalog.LatestTrace(ctx, query.ID)
	if err == nil {
		err = s.Catalog.Record(ctx, s.Site.Event(audit.TypeView, "trace", caller(ctx).actor(), s.Catalog.Ref(rings.Local, query.ID)))
	}
	if err != nil {
		return nil, s.failure(err)
	}
	return &reply[wire.Trace]{wire.Trace{
		Capture: query.ID, Event: trace.Event, Profile: trace.Profile(),
		Decisions: slices.AppendSeq([]deid.Decision{}, trace.Decisions(filter)),
	}}, nil
}
