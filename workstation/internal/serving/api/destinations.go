package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
)

func (s *Server) addDestinationRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodGet, "/v1/destinations", "list-destinations",
		"List the destinations, each with its agreements and what it lacks", auditors), func(ctx context.Context, _ *nothing) ([]wire.Destination, error) {
		return s.Privacy.Destinations.List(ctx, gate.Explain)
	})
	answer(s, operations, route(http.MethodPost, "/v1/destinations/{code}/agreements", "add-agreement",
		"Register a business associate agreement", admins), func(ctx context.Context, in *coded[wire.AgreementTerms]) (wire.Agreement, error) {
		return s.Privacy.Destinations.Add(ctx, actorOf(ctx), in.Code, in.Body)
	})
	perform(s, operations, route(http.MethodDelete, "/v1/agreements/{id}", "end-agreement",
		"End an agreement now; it stays in the register", admins), func(ctx context.Context, in *object) error {
		return s.Privacy.Destinations.End(ctx, actorOf(ctx), in.ID)
	})
	answer(s, operations, accepted(route(http.MethodPost, "/v1/exports", "order-export",
		"Send encrypted copies through the export gate; a copy without a BAA and consent waits there", admins)),
		func(ctx context.Context, in *posted[wire.ExportOrder]) (count wire.CaptureCount, err error) {
			count.Captures, err = s.Privacy.Archive.Order(ctx, actorOf(ctx), in.Body)
			return count, err
		})
	answer(s, operations, route(http.MethodGet, "/v1/exports", "count-exports",
		"Count the copies that are stored, pending and waiting, and say why they wait", staff), func(ctx context.Context, _ *nothing) (wire.Exports, error) {
		return s.Privacy.Archive.Status(ctx)
	})
	answer(s, operations, route(http.MethodPost, "/v1/restores", "restore-captures",
		"Bring captures back from the archive", admins), func(ctx context.Context, in *posted[wire.Selection]) (count wire.CaptureCount, err error) {
		count.Captures, err = s.Privacy.Archive.Restore(ctx, actorOf(ctx), in.Body)
		return count, err
	})
	answer(s, operations, route(http.MethodGet, "/v1/captures/{id}/journey", "explain-capture",
		"Say where a capture is, and what each gate decided", orPatient(staff)), func(ctx context.Context, in *object) (wire.Journey, error) {
		return s.Privacy.Rights.Journey(ctx, in.ID)
	})
}
