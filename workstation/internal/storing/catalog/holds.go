package catalog

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ErrOnHold reports something that a legal hold keeps from being deleted.
var ErrOnHold = fault.New("legal_hold", "a legal hold forbids deleting this", "list the holds with 'ringfence hold list', and release it when counsel agrees")

// A Hold keeps a patient, a capture or the whole tenant from deletion.
type Hold struct {
	ID, Target rings.ID
	// Reference is sealed under the key of the patient Owner, or without one under a site key.
	Owner            rings.ID
	Reference        []byte
	Placed, Released Time
}

// Holds returns them all, the oldest first.
func (c *Catalog) Holds(ctx context.Context) ([]Hold, error) {
	return database.Query(ctx, c.db, func(h *Hold) []any { return []any{&h.ID, &h.Target, &h.Owner, &h.Reference, &h.Placed, &h.Released} },
		`SELECT id, target, owner, reference, placed, released FROM holds WHERE tenant = ? ORDER BY placed, id`, c.tenant)
}

// AddHold waits for deletions that are under way. After it, none starts on what it covers.
func (c *Catalog) AddHold(ctx context.Context, h Hold, event audit.Event) error {
	c.deleting.Lock()
	defer c.deleting.Unlock()
	return c.change(ctx, []audit.Event{event}, ErrErased, `INSERT INTO holds (tenant, id, target, owner, reference, placed)
		SELECT ?1, ?2, ?3, ?4, ?5, ?6 WHERE NOT EXISTS (SELECT 1 FROM patients WHERE tenant = ?1 AND id = ?4 AND erased = 1)`,
		c.tenant, h.ID, h.Target, h.Owner, h.Reference, h.Placed)
}

// ReleaseHold ends a hold. One that has ended before is [ErrNotFound].
func (c *Catalog) ReleaseHold(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound, `UPDATE holds SET released = ? WHERE tenant = ? AND id = ? AND released = 0`, Now(), c.tenant, id)
}

// HoldsOn returns the holds in force on a capture of a patient. Without a capture, any of the patient's counts.
// A hold on a recording or on its transcript keeps both.
func (c *Catalog) HoldsOn(ctx context.Context, patient, capture rings.ID) ([]rings.ID, error) {
	return database.Query(ctx, c.db, database.Column[rings.ID], `
		SELECT id FROM holds h WHERE tenant = ?1 AND released = 0 AND (target IN (?1, ?3) OR target IN `+family+`
			OR EXISTS (SELECT 1 FROM captures t WHERE t.tenant = ?1 AND t.id IN (?3, h.target) AND t.kind = 'transcript' AND t.origin IN (?3, h.target))
			OR ?3 IS NULL AND EXISTS (SELECT 1 FROM captures c JOIN series s ON s.tenant = c.tenant AND s.id = c.series
				WHERE c.tenant = ?1 AND c.id = h.target AND s.patient IN `+family+`)) ORDER BY placed`, c.tenant, patient, capture)
}

// KeepHoldsOff keeps any hold from being placed until done is called, so that a look for one stays true.
func (c *Catalog) KeepHoldsOff() (done func()) {
	c.deleting.RLock()
	return c.deleting.RUnlock
}

// UnlessOnHold runs remove, during which no hold can be placed, or returns [ErrOnHold] or [ErrShut].
func (c *Catalog) UnlessOnHold(ctx context.Context, patient, capture rings.ID, remove func() error) error {
	defer c.KeepHoldsOff()()
	holds, err := c.HoldsOn(ctx, patient, capture)
	switch err = cmp.Or(err, c.CheckOpen()); {
	case err != nil:
		return err
	case len(holds) > 0:
		return ErrOnHold
	}
	return remove()
}
