package captureapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

type remeasureQuery struct {
	Retry bool `query:"retry" doc:"Count those that have failed as outdated again."`
}

func (s *Routes) addMeasureRoutes(operations huma.API) {
	readers := route.OrPatient(route.Custodians)
	ofCapture := func(path, id, summary string, find func(context.Context, catalog.Capture) (wire.Measurements, error)) {
		huma.Register(operations, route.For(http.MethodGet, path, id, summary, readers), func(ctx context.Context, in *route.Object) (*route.Reply[wire.Measurements], error) {
			capture, err := s.SeeCapture(ctx, in.ID)
			var found wire.Measurements
			if err == nil {
				found, err = find(ctx, capture)
			}
			return replyOfContent(s, found, err)
		})
	}
	ofCapture("/v1/captures/{id}/measures", "get-measures", "Measure a capture now, and get its boundaries and masks; for research, and no diagnosis",
		func(ctx context.Context, capture catalog.Capture) (wire.Measurements, error) {
			return s.Keeper.Measure(ctx, capture)
		})
	ofCapture("/v1/captures/{id}/series/measures", "get-series-measures", "Get what the gate measured in a capture's whole series, such as volumes and the ETDRS grid",
		func(ctx context.Context, capture catalog.Capture) (wire.Measurements, error) {
			return s.Library.SeriesMeasures(ctx, capture)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}/measures", "list-trends", "List each of a patient's measures over time", readers),
		func(ctx context.Context, in *route.Object) ([]wire.Trend, error) {
			if _, err := s.Library.Patients.Patient(ctx, in.ID); err != nil {
				return nil, err
			}
			if err := s.Access.Saw(ctx, route.Principal(ctx), "measures_read", access.Subject{Patient: in.ID}); err != nil {
				return nil, err
			}
			return s.Library.Trends(ctx, in.ID)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/remeasuring", "get-remeasuring", "Count the captures that earlier methods or an earlier model have measured", route.Admins),
		func(ctx context.Context, _ *route.Nothing) (wire.Remeasuring, error) {
			return s.Keeper.Remeasuring(ctx)
		})
	route.Answer(s.Kit, operations, route.Accepted(route.For(http.MethodPost, "/v1/remeasuring", "remeasure", "Measure the next of those again; repeat it until none is outdated", route.Admins)),
		func(ctx context.Context, in *remeasureQuery) (wire.Remeasuring, error) {
			defer s.Pending.Ring()
			return s.Keeper.Remeasure(ctx, route.Actor(ctx), in.Retry)
		})
}
