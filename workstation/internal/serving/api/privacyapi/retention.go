package privacyapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

type retentionChoice struct {
	wire.RetentionRules
	DestroyNow bool `json:"destroy_now,omitempty" doc:"Needed for a shorter term that some captures have passed already."`
}

func (s *Routes) addRetentionRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/retention", "get-retention",
		"Get the retention rules, and when they are next applied", route.Auditors), func(ctx context.Context, _ *route.Nothing) (wire.Retention, error) {
		return s.Privacy.Retention.Shown(ctx), nil
	})
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/retention-rules", "set-retention",
		"Change the retention rules, in place of the settings file's", route.Admins), func(ctx context.Context, in *route.Posted[retentionChoice]) error {
		return s.Privacy.Retention.Choose(ctx, route.Actor(ctx), &in.Body.RetentionRules, in.Body.DestroyNow)
	})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/retention-rules", "reset-retention",
		"Go back to the retention rules of the settings file", route.Admins), func(ctx context.Context, _ *route.Nothing) error {
		return s.Privacy.Retention.Choose(ctx, route.Actor(ctx), nil, false)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/retention/runs", "run-retention",
		"Apply the retention rules now, or say what they would do", route.Admins), func(ctx context.Context, in *route.Posted[wire.RetentionOrder]) (wire.RetentionReport, error) {
		return s.Privacy.Retention.Apply(ctx, route.Actor(ctx), in.Body)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/gates", "get-gates",
		"Say whether the gates are open, or shut after a restore", route.Staff), func(ctx context.Context, _ *route.Nothing) (wire.Gates, error) {
		return s.Privacy.Warden.Shown(ctx)
	})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/gates/reopen", "reopen-gates",
		"Open the gates, on an admin's word that every decision is on record", route.Admins), func(ctx context.Context, _ *route.Nothing) error {
		return s.Privacy.Warden.Reopen(ctx, route.Actor(ctx))
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/holds", "list-holds",
		"List the legal holds, released ones too", route.Admins), func(ctx context.Context, _ *route.Nothing) ([]wire.Hold, error) {
		return s.Privacy.Retention.Holds(ctx, route.Actor(ctx))
	})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/holds", "place-hold",
		"Keep a patient, a capture or everything from deletion and erasure", route.Admins), func(ctx context.Context, in *route.Posted[wire.HoldOrder]) (wire.Hold, error) {
		return s.Privacy.Retention.PlaceHold(ctx, route.Actor(ctx), in.Body)
	})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/holds/{id}", "release-hold",
		"Release a legal hold", route.Admins), func(ctx context.Context, in *route.Object) error {
		return s.Privacy.Retention.ReleaseHold(ctx, route.Actor(ctx), in.ID)
	})
}
