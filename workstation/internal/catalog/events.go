package catalog

import (
	"context"
	"encoding/json"
	"iter"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/workstation/internal/database"
)

const eventsPerRead = 1000

var errEvent = fault.New("bad_event", "an audit event is malformed or belongs to another tenant",
	"check that every role runs a compatible release")

// Record appends events to the audit log. One that is there already is passed over.
func (c *Catalog) Record(ctx context.Context, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error { return c.appendEvents(tx, events...) })
}

func (c *Catalog) appendEvents(tx database.Tx, events ...audit.Event) error {
	for _, event := range events {
		if !event.WellFormed() || event.Tenant != c.tenant {
			return errEvent
		}
		text, err := json.Marshal(event)
		if err != nil {
			return err
		}
		if _, err := tx.Exec(`
			INSERT INTO audit_events (tenant, position, id, event)
			SELECT ?1, (SELECT coalesce(max(position), -1) + 1 FROM audit_events WHERE tenant = ?1), ?2, ?3
			WHERE NOT EXISTS (SELECT 1 FROM audit_events WHERE tenant = ?1 AND id = ?2)`,
			c.tenant, event.ID, text); err != nil {
			return err
		}
	}
	return nil
}

// Events yields the audit log from its start, each event as its stored JSON.
func (c *Catalog) Events(ctx context.Context) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		// In pages, so that a slow reader holds no transaction open.
		for position := 0; ; position += eventsPerRead {
			page, err := database.Query(ctx, c.db, database.Column[[]byte],
				`SELECT event FROM audit_events WHERE tenant = ? AND position >= ? ORDER BY position LIMIT ?`,
				c.tenant, position, eventsPerRead)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, event := range page {
				if !yield(event, nil) {
					return
				}
			}
			if len(page) < eventsPerRead {
				return
			}
		}
	}
}
