package accountrows

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// HasAccepted reports whether someone has accepted this version of the privacy notice.
func (c Tables) HasAccepted(ctx context.Context, person rings.ID, version int64) (bool, error) {
	return database.QueryOne(ctx, c.t.DB, database.Column[bool],
		`SELECT EXISTS (SELECT 1 FROM notice_acceptances WHERE tenant = ? AND person = ? AND version = ?)`, c.t.ID, person, version)
}

// Accept records that they have. A second time changes nothing.
func (c Tables) Accept(ctx context.Context, person rings.ID, version int64, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil,
		`INSERT INTO notice_acceptances (tenant, person, version) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, c.t.ID, person, version)
}
