package catalog

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Webhook is a row of webhooks.
type Webhook struct {
	ID       rings.ID
	Settings []byte // sealed
	Position int64
}

// Webhooks returns them all.
func (c *Catalog) Webhooks(ctx context.Context) ([]Webhook, error) {
	return database.Query(ctx, c.db, func(w *Webhook) []any { return []any{&w.ID, &w.Settings, &w.Position} },
		`SELECT id, settings, position FROM webhooks WHERE tenant = ? ORDER BY id`, c.tenant)
}

// SaveWebhook changes a webhook's settings, or adds one that starts at the log's present end.
func (c *Catalog) SaveWebhook(ctx context.Context, w Webhook, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil, `INSERT INTO webhooks (tenant, id, settings, position)
		VALUES (?1, ?2, ?3, (SELECT coalesce(max(position), -1) + 1 FROM audit_events WHERE tenant = ?1))
		ON CONFLICT (tenant, id) DO UPDATE SET settings = excluded.settings`, c.tenant, w.ID, w.Settings)
}

// RemoveWebhook deletes a webhook, and what it has yet to take.
func (c *Catalog) RemoveWebhook(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound, `DELETE FROM webhooks WHERE tenant = ? AND id = ?`, c.tenant, id)
}

// A Delivery is one event that one webhook has yet to take.
type Delivery struct {
	ID, Webhook rings.ID
	Event       []byte
	Attempts    int
	// Due is zero for a dead letter.
	Due     Time
	Failure rings.Code
	Status  int
}

const selectDeliveries = `SELECT id, webhook, event, attempts, due, failure, status FROM deliveries WHERE tenant = ? AND webhook = ? AND `

func (d *Delivery) fields() []any {
	return []any{&d.ID, &d.Webhook, &d.Event, &d.Attempts, &d.Due, &d.Failure, &d.Status}
}

// Offer queues events for a webhook, and moves its place in the log with them.
func (c *Catalog) Offer(ctx context.Context, webhook rings.ID, events [][]byte, position int64, due time.Time) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		exists, err := tx.Exec(`UPDATE webhooks SET position = ? WHERE tenant = ? AND id = ?`, position, c.tenant, webhook)
		for i := 0; i < len(events) && exists > 0 && err == nil; i++ {
			_, err = tx.Exec(`INSERT INTO deliveries (tenant, id, webhook, event, due) VALUES (?, ?, ?, ?, ?)`,
				c.tenant, rings.NewID(), webhook, events[i], Time{due.Add(time.Duration(i-len(events)) * time.Microsecond)})
		}
		return err
	})
}

// DueDeliveries returns up to limit deliveries whose time has come, the earliest first.
func (c *Catalog) DueDeliveries(ctx context.Context, webhook rings.ID, now time.Time, limit int) ([]Delivery, error) {
	return database.Query(ctx, c.db, (*Delivery).fields, selectDeliveries+`due BETWEEN 1 AND ? ORDER BY due LIMIT ?`, c.tenant, webhook, Time{now}, limit)
}

// DeadLetters returns up to limit deliveries that have been given up on, with ids above after.
func (c *Catalog) DeadLetters(ctx context.Context, webhook, after rings.ID, limit int) ([]Delivery, error) {
	return database.Query(ctx, c.db, (*Delivery).fields, selectDeliveries+`due = 0 AND id > ? ORDER BY id LIMIT ?`, c.tenant, webhook, after.String(), limit)
}

// CountDeliveries returns how many of a webhook's deliveries wait, and how many are dead.
func (c *Catalog) CountDeliveries(ctx context.Context, webhook rings.ID) (waiting, dead int, err error) {
	counts, err := database.QueryOne(ctx, c.db, func(n *[2]int) []any { return []any{&n[0], &n[1]} },
		`SELECT count(*) FILTER (WHERE due > 0), count(*) FILTER (WHERE due = 0) FROM deliveries WHERE tenant = ? AND webhook = ?`, c.tenant, webhook)
	return counts[0], counts[1], err
}

// SettleDelivery stores a failed attempt, or without a Failure deletes the delivery.
func (c *Catalog) SettleDelivery(ctx context.Context, d Delivery) error {
	if d.Failure == "" {
		return c.change(ctx, nil, nil, `DELETE FROM deliveries WHERE tenant = ? AND id = ?`, c.tenant, d.ID)
	}
	return c.change(ctx, nil, nil, `UPDATE deliveries SET attempts = ?, due = ?, failure = ?, status = ? WHERE tenant = ? AND id = ?`,
		d.Attempts, d.Due, d.Failure, d.Status, c.tenant, d.ID)
}

// ReviveDeadLetters gives a webhook's dead letters the whole schedule again.
func (c *Catalog) ReviveDeadLetters(ctx context.Context, webhook rings.ID, due time.Time, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil, `UPDATE deliveries SET attempts = 0, due = ? WHERE tenant = ? AND webhook = ? AND due = 0`, Time{due}, c.tenant, webhook)
}
