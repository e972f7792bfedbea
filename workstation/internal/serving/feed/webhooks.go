package feed

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/webhookrows"
)

const (
	mostWebhooks = 32
	// secretOverlap is how long the old secret signs too.
	secretOverlap = 24 * time.Hour
)

// ErrWebhook reports an order that cannot be served.
var ErrWebhook = fault.New("bad_webhook", "a webhook needs an https address without a password, and known types; a site has at most 32",
	"see docs/reference/api.md for the types")

// Hooks is safe for concurrent use.
type Hooks struct {
	site   audit.Source
	rows   *catalog.Catalog
	key    rings.Key
	log    *safelog.Logger
	client *http.Client
	guard  *guard
	// now is the clock, which tests move.
	now func() time.Time
}

// Open checks the settings. key seals the webhooks' addresses and secrets.
func Open(cfg Config, site audit.Source, rows *catalog.Catalog, key rings.Key, log *safelog.Logger) (*Hooks, error) {
	web, g, err := cfg.client()
	return &Hooks{site, rows, key, log, web, g, time.Now}, err
}

// Web returns the client that deliveries are made with, which reaches no private address that the settings do not allow.
func (h *Hooks) Web() *http.Client { return h.client }

type hook struct {
	wire.WebhookOrder
	Secret    string    `json:"secret"`
	OldSecret string    `json:"old_secret,omitempty"`
	OldUntil  time.Time `json:"old_until,omitzero"`

	id       rings.ID
	position int64
}

func (h *Hooks) load(ctx context.Context) ([]hook, error) {
	rows, err := h.rows.Webhooks.All(ctx)
	hooks := make([]hook, len(rows))
	for i, row := range rows {
		hooks[i].id, hooks[i].position = row.ID, row.Position
		plain, opening := sealed.Decrypt(h.key, row.Settings, row.ID.String())
		err = cmp.Or(err, opening, json.Unmarshal(plain, &hooks[i]))
	}
	return hooks, err
}

func (h *Hooks) find(ctx context.Context, id rings.ID) (hook, error) {
	hooks, err := h.load(ctx)
	if i := slices.IndexFunc(hooks, func(one hook) bool { return one.id == id }); i >= 0 {
		return hooks[i], err
	}
	return hook{}, cmp.Or[error](err, catalog.ErrNotFound)
}

func (h *Hooks) event(kind audit.Type, subtype rings.Code, actor policy.Actor, id rings.ID) audit.Event {
	return h.site.Event(kind, subtype, actor, h.rows.Ref(rings.Local, id))
}

// issue stores a webhook with a new secret.
func (h *Hooks) issue(ctx context.Context, actor policy.Actor, subtype rings.Code, one hook) (wire.Webhook, error) {
	one.OldSecret, one.OldUntil, one.Secret = one.Secret, h.now().Add(secretOverlap), "rfw_"+rand.Text()
	plain, err := json.Marshal(one) //nolint:gosec // It is sealed on the next line.
	if err == nil {
		err = h.rows.Webhooks.Save(ctx, webhookrows.Webhook{ID: one.id, Settings: sealed.Encrypt(h.key, plain, one.id.String())}, h.event(audit.TypeAction, subtype, actor, one.id))
	}
	return wire.Webhook{ID: one.id, WebhookOrder: one.WebhookOrder, Secret: one.Secret}, err
}

// Add subscribes an address to what happens from now on.
func (h *Hooks) Add(ctx context.Context, actor policy.Actor, order wire.WebhookOrder) (wire.Webhook, error) {
	hooks, err := h.load(ctx)
	if err != nil {
		return wire.Webhook{}, err
	}
	address, err := url.Parse(order.URL)
	if err != nil || address.Scheme != "https" || address.Hostname() == "" || address.User != nil || len(hooks) >= mostWebhooks ||
		slices.ContainsFunc(order.Types, func(name string) bool {
			return !slices.ContainsFunc(kinds, func(k kind) bool { return k.name == name })
		}) {
		return wire.Webhook{}, ErrWebhook
	}
	products, err := h.rows.Records.Products(ctx)
	if err != nil || !order.Product.IsZero() && !slices.ContainsFunc(products, func(p recordrows.Product) bool { return p.ID == order.Product }) {
		return wire.Webhook{}, cmp.Or(err, wire.Invalid("product_id", "is no product"))
	}
	// A name is checked at each delivery, since it may come to mean something else.
	if literal, err := netip.ParseAddr(address.Hostname()); err == nil && !h.guard.admits(literal) {
		return wire.Webhook{}, ErrPrivate
	}
	return h.issue(ctx, actor, "webhook_added", hook{WebhookOrder: order, id: rings.NewID()})
}

// Rotate gives a webhook a new secret. For a day, deliveries are signed with both.
func (h *Hooks) Rotate(ctx context.Context, actor policy.Actor, id rings.ID) (wire.Webhook, error) {
	one, err := h.find(ctx, id)
	if err != nil {
		return wire.Webhook{}, err
	}
	return h.issue(ctx, actor, "webhook_rotated", one)
}

// Remove ends a webhook.
func (h *Hooks) Remove(ctx context.Context, actor policy.Actor, id rings.ID) error {
	return h.rows.Webhooks.Remove(ctx, id, h.event(audit.TypeRevoke, "webhook_removed", actor, id))
}

// List returns the webhooks, without their secrets.
func (h *Hooks) List(ctx context.Context) ([]wire.Webhook, error) {
	hooks, err := h.load(ctx)
	list := make([]wire.Webhook, len(hooks))
	for i := 0; i < len(hooks) && err == nil; i++ {
		list[i] = wire.Webhook{ID: hooks[i].id, WebhookOrder: hooks[i].WebhookOrder}
		list[i].Waiting, list[i].Dead, err = h.rows.Webhooks.CountDeliveries(ctx, hooks[i].id)
	}
	return list, err
}

// DeadLetters returns up to limit of the events that a webhook did not take, with ids above after.
func (h *Hooks) DeadLetters(ctx context.Context, id, after rings.ID, limit int) ([]wire.DeadLetter, error) {
	if _, err := h.find(ctx, id); err != nil {
		return nil, err
	}
	rows, err := h.rows.Webhooks.DeadLetters(ctx, id, after, limit)
	letters := make([]wire.DeadLetter, len(rows))
	for i, row := range rows {
		letters[i] = wire.DeadLetter{ID: row.ID, Attempts: row.Attempts, Failure: row.Failure, Status: row.Status}
		err = cmp.Or(err, json.Unmarshal(row.Event, &letters[i].Event))
	}
	return letters, err
}

// Retry sends a webhook's dead letters again.
func (h *Hooks) Retry(ctx context.Context, actor policy.Actor, id rings.ID) error {
	if _, err := h.find(ctx, id); err != nil {
		return err
	}
	return h.rows.Webhooks.ReviveDeadLetters(ctx, id, h.now(), h.event(audit.TypeAction, "webhook_retried", actor, id))
}
