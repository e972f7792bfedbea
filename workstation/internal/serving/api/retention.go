package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
)

func (s *Server) addRetentionRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodGet, "/v1/retention", "get-retention",
		"Get the retention rules, and when they are next applied", auditors), func(ctx context.Context, _ *nothing) (wire.Retention, error) {
		return s.Privacy.Retention.Shown(ctx), nil
	})
	answer(s, operations, route(http.MethodPost, "/v1/retention/runs", "run-retention",
		"Apply the retention rules now, or say what they would do", admins), func(ctx context.Context, in *posted[wire.RetentionOrder]) (wire.RetentionReport, error) {
		return s.Privacy.Retention.Apply(ctx, actorOf(ctx), in.Body)
	})
	answer(s, operations, route(http.MethodGet, "/v1/holds", "list-holds",
		"List the legal holds, released ones too", admins), func(ctx context.Context, _ *nothing) ([]wire.Hold, error) {
		return s.Privacy.Retention.Holds(ctx, actorOf(ctx))
	})
	answer(s, operations, route(http.MethodPost, "/v1/holds", "place-hold",
		"Keep a patient, a capture or everything from deletion and erasure", admins), func(ctx context.Context, in *posted[wire.HoldOrder]) (wire.Hold, error) {
		return s.Privacy.Retention.PlaceHold(ctx, actorOf(ctx), in.Body)
	})
	perform(s, operations, route(http.MethodDelete, "/v1/holds/{id}", "release-hold",
		"Release a legal hold", admins), func(ctx context.Context, in *object) error {
		return s.Privacy.Retention.ReleaseHold(ctx, actorOf(ctx), in.ID)
	})
}
