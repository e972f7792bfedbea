package privacyapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

func (s *Routes) addDestinationRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/destinations", "list-destinations",
		"List the destinations, each with its agreements and what it lacks", route.Auditors), func(ctx context.Context, _ *route.Nothing) ([]wire.Destination, error) {
		return s.Privacy.Destinations.List(ctx, gate.Explain)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/destinations/{code}/agreements", "add-agreement",
		"Register a business associate agreement", route.Admins), func(ctx context.Context, in *coded[wire.AgreementTerms]) (wire.Agreement, error) {
		return s.Privacy.Destinations.Add(ctx, route.Actor(ctx), in.Code, in.Body)
	})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/agreements/{id}", "end-agreement",
		"End an agreement now; it stays in the register", route.Admins), func(ctx context.Context, in *route.Object) error {
		return s.Privacy.Destinations.End(ctx, route.Actor(ctx), in.ID)
	})
	route.Answer(s.Kit, operations, route.Accepted(route.For(http.MethodPost, "/v1/exports", "order-export",
		"Send encrypted copies through the export gate; a copy without a BAA and consent waits there", route.Admins)),
		func(ctx context.Context, in *route.Posted[wire.ExportOrder]) (count wire.CaptureCount, err error) {
			count.Captures, err = s.Privacy.Archive.Order(ctx, route.Actor(ctx), in.Body)
			return count, err
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/exports", "count-exports",
		"Count the copies that are stored, pending and waiting, and say why they wait", route.Staff), func(ctx context.Context, _ *route.Nothing) (wire.Exports, error) {
		return s.Privacy.Archive.Status(ctx)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/restores", "restore-captures",
		"Bring captures back from the archive", route.Admins), func(ctx context.Context, in *route.Posted[wire.Selection]) (count wire.CaptureCount, err error) {
		count.Captures, err = s.Privacy.Archive.Restore(ctx, route.Actor(ctx), in.Body)
		return count, err
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/captures/{id}/journey", "explain-capture",
		"Say where a capture is, and what each gate decided", route.OrPatient(route.Staff)), func(ctx context.Context, in *route.Object) (wire.Journey, error) {
		return s.Privacy.Rights.Journey(ctx, in.ID)
	})
}
