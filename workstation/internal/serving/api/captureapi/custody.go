package captureapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

func (s *Routes) addCustodyRoutes(operations huma.API) {
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/assignments", "assign-captures", "Name the patient of captures that came without one", route.Custodians),
		func(ctx context.Context, in *route.Posted[wire.Assignment]) error {
			return s.Intake.Assign(ctx, route.Actor(ctx), in.Body.Patient, in.Body.Captures)
		})
}
