package catalog

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// An Agreement is a BAA, with what the accounting of disclosures says of its holder. Only Ended ever changes.
type Agreement struct {
	ID                                              rings.ID
	Destination                                     rings.Code
	Location, Recipient, Address, Region, Reference string
	Scopes                                          []rings.Code
	Starts, Ends, Ended                             Time
}

// Agreements returns them all, the earliest first.
func (c *Catalog) Agreements(ctx context.Context) ([]Agreement, error) {
	return database.Query(ctx, c.db, func(a *Agreement) []any {
		return []any{&a.ID, &a.Destination, &a.Location, &a.Recipient, &a.Address, &a.Region, &a.Reference, asJSON{&a.Scopes}, &a.Starts, &a.Ends, &a.Ended}
	}, `SELECT id, destination, location, recipient, address, region, reference, scopes, starts, ends, ended
		FROM agreements WHERE tenant = ? ORDER BY starts, id`, c.tenant)
}

// AddAgreement inserts an agreement.
func (c *Catalog) AddAgreement(ctx context.Context, a Agreement, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil, `
		INSERT INTO agreements (tenant, id, destination, location, recipient, address, region, reference, scopes, starts, ends)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		c.tenant, a.ID, a.Destination, a.Location, a.Recipient, a.Address, a.Region, a.Reference, asJSON{a.Scopes}, a.Starts, a.Ends)
}

// EndAgreement ends an agreement now. One that was ended before is [ErrNotFound].
func (c *Catalog) EndAgreement(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound, `UPDATE agreements SET ended = ? WHERE tenant = ? AND id = ? AND ended = 0`, Now(), c.tenant, id)
}

// ResumeHeld makes the captures that are held for any of these reasons pending again.
func (c *Catalog) ResumeHeld(ctx context.Context, reasons []rings.Code) (resumed bool, err error) {
	const held = `tenant = ? AND state = 'held' AND reason IN (SELECT value FROM json_each(CAST(? AS TEXT)))`
	// Asked first, since there is nearly never any and a write costs a sync.
	resumed, err = database.QueryOne(ctx, c.db, database.Column[bool], `SELECT EXISTS (SELECT 1 FROM captures WHERE `+held+`)`, c.tenant, asJSON{reasons})
	if err != nil || !resumed {
		return false, err
	}
	return true, c.change(ctx, nil, nil, `UPDATE captures SET state = 'pending', reason = '' WHERE `+held, c.tenant, asJSON{reasons})
}
