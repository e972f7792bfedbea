package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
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

func (s *Server) addFeedRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodGet, "/v1/events", "list-events", "Ask for what a webhook would be sent", staff),
		func(ctx context.Context, in *feedQuery) (wire.Feed, error) {
			return feed.Page(ctx, s.Catalog, in.Cursor, in.Limit)
		})
	answer(s, operations, route(http.MethodGet, "/v1/webhooks", "list-webhooks", "List the webhooks, with how many events wait and how many could not be delivered", admins),
		func(ctx context.Context, _ *nothing) ([]wire.Webhook, error) { return s.Hooks.List(ctx) })
	answer(s, operations, route(http.MethodPost, "/v1/webhooks", "add-webhook", "Have events posted to an address, from now on", admins),
		func(ctx context.Context, in *posted[wire.WebhookOrder]) (wire.Webhook, error) {
			return s.Hooks.Add(ctx, actorOf(ctx), in.Body)
		})
	answer(s, operations, route(http.MethodPost, "/v1/webhooks/{id}/secret", "rotate-webhook", "Give a webhook a new secret; the old one signs too for a day", admins),
		func(ctx context.Context, in *object) (wire.Webhook, error) {
			return s.Hooks.Rotate(ctx, actorOf(ctx), in.ID)
		})
	perform(s, operations, route(http.MethodDelete, "/v1/webhooks/{id}", "remove-webhook", "End a webhook", admins),
		func(ctx context.Context, in *object) error { return s.Hooks.Remove(ctx, actorOf(ctx), in.ID) })
	answer(s, operations, route(http.MethodGet, "/v1/webhooks/{id}/dead-letters", "list-dead-letters", "List the events that a webhook did not take", admins),
		func(ctx context.Context, in *deadLettersQuery) ([]wire.DeadLetter, error) {
			return s.Hooks.DeadLetters(ctx, in.ID, in.After, in.Limit)
		})
	perform(s, operations, route(http.MethodPost, "/v1/webhooks/{id}/retry", "retry-dead-letters", "Send a webhook's undelivered events again", admins),
		func(ctx context.Context, in *object) error { return s.Hooks.Retry(ctx, actorOf(ctx), in.ID) })
}
