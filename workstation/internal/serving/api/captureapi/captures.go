package captureapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

var errNotOnRequest = fault.New("not_on_request", "this move is allowed, but only the pipeline makes it",
	"to publish, use POST /v1/releases")

func (s *Routes) addCaptureRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodGet, "/v1/status", "get-status",
		"Count the captures in each ring, and the releases", route.Everyone), s.status)
	huma.Register(operations, route.For(http.MethodGet, "/v1/stops", "list-stops",
		"Count the held and refused captures by reason", route.Staff), s.listStops)
	huma.Register(operations, route.For(http.MethodGet, "/v1/captures", "list-captures",
		"List captures, by id", route.Staff), s.listCaptures)
	move := route.For(http.MethodPost, "/v1/moves", "request-move",
		"Ask for a move; from 1 to 2, it sends a held capture to its gate again", route.Admins)
	move.DefaultStatus = http.StatusAccepted
	huma.Register(operations, move, s.requestMove)
}

func (s *Routes) status(ctx context.Context, _ *struct{}) (*route.Reply[wire.Status], error) {
	status, err := s.Catalog.Status(ctx)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[wire.Status]{Body: status}, nil
}

func (s *Routes) listStops(ctx context.Context, _ *struct{}) (*route.Reply[[]wire.Stop], error) {
	stops, err := s.stops(ctx)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[[]wire.Stop]{Body: stops}, nil
}

func (s *Routes) stops(ctx context.Context) ([]wire.Stop, error) {
	rows, err := s.Catalog.Stops(ctx)
	stops := make([]wire.Stop, len(rows))
	for i, row := range rows {
		stops[i] = wire.Stop{State: row.State, Reason: gate.Explain(row.Reason), Captures: row.Captures}
	}
	return stops, err
}

type captureQuery struct {
	State  rings.Code `query:"state" enum:"pending,ring2,held,refused"`
	Reason rings.Code `query:"reason" doc:"Why it is held or refused, such as quarantined."`
	After  rings.ID   `query:"after" doc:"The last id of the page before."`
	Limit  int        `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

func (s *Routes) listCaptures(ctx context.Context, query *captureQuery) (*route.Reply[[]wire.Capture], error) {
	rows, err := s.Catalog.Captures(ctx, query.State, query.Reason, query.After, query.Limit)
	if err != nil {
		return nil, s.Failure(err)
	}
	captures := make([]wire.Capture, len(rows))
	for i, row := range rows {
		captures[i] = row.Shown(gate.Explain)
		s.Catalog.NameAttribute(ctx, row.ID, captures[i].Reason)
	}
	return &route.Reply[[]wire.Capture]{Body: captures}, nil
}

func (s *Routes) requestMove(ctx context.Context, request *struct{ Body wire.MoveRequest }) (*struct{}, error) {
	asked := request.Body
	move := policy.Move{
		Actor: route.Actor(ctx), Destination: "on_request",
		From: s.Catalog.Ref(asked.From, asked.Object), To: s.Catalog.Ref(asked.To, asked.Object),
	}
	gateName, err := policy.NewGate(s.Site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return s.Catalog.Record(ctx, s.Site.Decision(decision))
	}).Check(ctx, move)
	if err != nil {
		return nil, s.Failure(err)
	}
	event := s.Site.Event(audit.TypeAction, "move_request", move.Actor, move.From)
	if gateName != policy.GateDeidentify {
		if err := s.Catalog.Record(ctx, event.Stopped(policy.OutcomeRefused, fault.CodeOf(errNotOnRequest))); err != nil {
			return nil, s.Failure(err)
		}
		return nil, route.ProblemOf(http.StatusConflict, errNotOnRequest)
	}
	if _, err := s.Catalog.Capture(ctx, asked.Object); err != nil {
		return nil, s.Failure(err)
	}
	if err := s.Catalog.Retry(ctx, asked.Object, event); err != nil {
		return nil, s.Failure(err)
	}
	s.Pending.Ring()
	return &struct{}{}, nil
}
