// Package webhookrows is the part of the catalog that holds webhooks, and the events that each has yet to take.
package webhookrows

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Tables are those of one tenant.
type Tables struct{ t tables.Tenant }

// New is called by the catalog.
func New(t tables.Tenant) Tables { return Tables{t} }

// A Webhook is a row of webhooks.
type Webhook struct {
	ID       rings.ID
	Settings []byte // sealed
	Position int64
}

// All returns them all.
func (c Tables) All(ctx context.Context) ([]Webhook, error) {
	return database.Query(ctx, c.t.DB, func(w *Webhook) []any { return []any{&w.ID, &w.Settings, &w.Position} },
		`SELECT id, settings, position FROM webhooks WHERE tenant = ? ORDER BY id`, c.t.ID)
}

// Save changes a webhook's settings, or adds one that starts at the log's present end.
func (c Tables) Save(ctx context.Context, w Webhook, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil, `INSERT INTO webhooks (tenant, id, settings, position)
		VALUES (?1, ?2, ?3, (SELECT coalesce(max(position), -1) + 1 FROM audit_events WHERE tenant = ?1))
		ON CONFLICT (tenant, id) DO UPDATE SET settings = excluded.settings`, c.t.ID, w.ID, w.Settings)
}

// Remove deletes a webhook, and what it has yet to take.
func (c Tables) Remove(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, database.ErrNoRow, `DELETE FROM webhooks WHERE tenant = ? AND id = ?`, c.t.ID, id)
}

// A Delivery is one event that one webhook has yet to take.
type Delivery struct {
	ID, Webhook rings.ID
	Event       []byte
	Attempts    int
	// Due is zero for a dead letter.
	Due     tables.Time
	Failure rings.Code
	Status  int
}

const selectDeliveries = `SELECT id, webhook, event, attempts, due, failure, status FROM deliveries WHERE tenant = ? AND webhook = ? AND `

func (d *Delivery) fields() []any {
	return []any{&d.ID, &d.Webhook, &d.Event, &d.Attempts, &d.Due, &d.Failure, &d.Status}
}

// Offer queues events for a webhook, and moves its place in the log with them.
func (c Tables) Offer(ctx context.Context, webhook rings.ID, events [][]byte, position int64, due time.Time) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		exists, err := tx.ExecUnheard(`UPDATE webhooks SET position = ? WHERE tenant = ? AND id = ?`, position, c.t.ID, webhook)
		for i := 0; i < len(events) && exists > 0 && err == nil; i++ {
			_, err = tx.Exec(`INSERT INTO deliveries (tenant, id, webhook, event, due) VALUES (?, ?, ?, ?, ?)`,
				c.t.ID, rings.NewID(), webhook, events[i], tables.Time{Time: due.Add(time.Duration(i-len(events)) * time.Microsecond)})
		}
		return err
	})
}

// DueDeliveries returns up to limit deliveries whose time has come, the earliest first.
func (c Tables) DueDeliveries(ctx context.Context, webhook rings.ID, now time.Time, limit int) ([]Delivery, error) {
	return database.Query(ctx, c.t.DB, (*Delivery).fields, selectDeliveries+`due BETWEEN 1 AND ? ORDER BY due LIMIT ?`, c.t.ID, webhook, tables.Time{Time: now}, limit)
}

// DeadLetters returns up to limit deliveries that have been given up on, with ids above after.
func (c Tables) DeadLetters(ctx context.Context, webhook, after rings.ID, limit int) ([]Delivery, error) {
	return database.Query(ctx, c.t.DB, (*Delivery).fields, selectDeliveries+`due = 0 AND id > ? ORDER BY id LIMIT ?`, c.t.ID, webhook, after.String(), limit)
}

// CountDeliveries returns how many of a webhook's deliveries wait, and how many are dead.
func (c Tables) CountDeliveries(ctx context.Context, webhook rings.ID) (waiting, dead int, err error) {
	counts, err := database.QueryOne(ctx, c.t.DB, func(n *[2]int) []any { return []any{&n[0], &n[1]} },
		`SELECT count(*) FILTER (WHERE due > 0), count(*) FILTER (WHERE due = 0) FROM deliveries WHERE tenant = ? AND webhook = ?`, c.t.ID, webhook)
	return counts[0], counts[1], err
}

// SettleDelivery stores a failed attempt, or without a Failure deletes the delivery.
func (c Tables) SettleDelivery(ctx context.Context, d Delivery) error {
	if d.Failure == "" {
		return c.t.Change(ctx, nil, nil, `DELETE FROM deliveries WHERE tenant = ? AND id = ?`, c.t.ID, d.ID)
	}
	return c.t.Change(ctx, nil, nil, `UPDATE deliveries SET attempts = ?, due = ?, failure = ?, status = ? WHERE tenant = ? AND id = ?`,
		d.Attempts, d.Due, d.Failure, d.Status, c.t.ID, d.ID)
}

// ReviveDeadLetters gives a webhook's dead letters the whole schedule again.
func (c Tables) ReviveDeadLetters(ctx context.Context, webhook rings.ID, due time.Time, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil, `UPDATE deliveries SET attempts = 0, due = ? WHERE tenant = ? AND webhook = ? AND due = 0`, tables.Time{Time: due}, c.t.ID, webhook)
}
