package catalog

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Handover is who got a copy of a study.
type Handover struct {
	// Recipient is sealed under the key of Patient.
	Patient   rings.ID
	Recipient []byte
}

// AddHandover commits one with its event, before any of the study is read.
func (c *Catalog) AddHandover(ctx context.Context, h Handover, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if _, err := tx.Exec(`INSERT INTO handovers (tenant, event, patient, recipient) VALUES (?, ?, ?, ?)`, c.tenant, event.ID, h.Patient, h.Recipient); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
}

// Handover returns the one that was committed with an event.
func (c *Catalog) Handover(ctx context.Context, event rings.ID) (Handover, error) {
	return database.QueryOne(ctx, c.db, func(h *Handover) []any { return []any{&h.Patient, &h.Recipient} },
		`SELECT patient, recipient FROM handovers WHERE tenant = ? AND event = ?`, c.tenant, event)
}
