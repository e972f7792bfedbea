package siteapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
)

type feedQuery struct {
	Cursor string `query:"since_cursor" maxLength:"20"`
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

type deadLettersQuery struct {
	ID    rings.ID `path:"id"`
	After rings.ID `query:"after" doc:"The last id of the page before."`
	Limit int      `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

func (s *Routes) addFeedRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/events", "list-events", "Ask for what a webhook would be sent", route.Staff),
		func(ctx context.Context, in *feedQuery) (wire.Feed, error) {
			p := route.Principal(ctx)
			return feed.Page(ctx, s.Catalog, feed.Audience{Product: p.Product, AllProducts: p.Has(wire.ScopeCrossProduct)}, in.Cursor, in.Limit)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/webhooks", "list-webhooks", "List the webhooks, with how many events wait and how many could not be delivered", route.Admins),
		func(ctx context.Context, _ *route.Nothing) ([]wire.Webhook, error) { return s.Hooks.List(ctx) })
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/webhooks", "add-webhook", "Have events posted to an address, from now on", route.Admins),
		func(ctx context.Context, in *route.Posted[wire.WebhookOrder]) (wire.Webhook, error) {
			return s.Hooks.Add(ctx, route.Actor(ctx), in.Body)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/webhooks/{id}/secret", "rotate-webhook", "Give a webhook a new secret; the old one signs too for a day", route.Admins),
		func(ctx context.Context, in *route.Object) (wire.Webhook, error) {
			return s.Hooks.Rotate(ctx, route.Actor(ctx), in.ID)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/webhooks/{id}", "remove-webhook", "End a webhook", route.Admins),
		func(ctx context.Context, in *route.Object) error { return s.Hooks.Remove(ctx, route.Actor(ctx), in.ID) })
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/webhooks/{id}/dead-letters", "list-dead-letters", "List the events that a webhook did not take", route.Admins),
		func(ctx context.Context, in *deadLettersQuery) ([]wire.DeadLetter, error) {
			return s.Hooks.DeadLetters(ctx, in.ID, in.After, in.Limit)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/webhooks/{id}/retry", "retry-dead-letters", "Send a webhook's undelivered events again", route.Admins),
		func(ctx context.Context, in *route.Object) error { return s.Hooks.Retry(ctx, route.Actor(ctx), in.ID) })
}
