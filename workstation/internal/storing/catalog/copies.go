package catalog

import (
	"cmp"
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// The states of a copy, beside [StatePending].
const (
	StateWaiting rings.Code = "waiting"
	StateStored  rings.Code = "stored"
)

// A Copy is a Ring 1 object that is at a destination, or is to go there.
type Copy struct {
	Object, Capture, Patient rings.ID
	Destination              rings.Code
	State, Reason            rings.Code
	Actor                    policy.Actor
}

const selectCopies = `
	SELECT k.object, k.capture, s.patient, k.destination, k.state, k.reason, k.actor_kind, k.actor FROM copies k
	CROSS JOIN captures c ON c.tenant = k.tenant AND c.id = k.capture CROSS JOIN series s ON s.tenant = c.tenant AND s.id = c.series
	WHERE k.tenant = ?1 AND `

func (k *Copy) fields() []any {
	return []any{&k.Object, &k.Capture, &k.Patient, &k.Destination, &k.State, &k.Reason, &k.Actor.Kind, &k.Actor.ID}
}

// OrderCopies makes a pending copy of each capture that has none at the destination, or one that waits, all or none.
func (c *Catalog) OrderCopies(ctx context.Context, actor policy.Actor, destination rings.Code, captures []rings.ID, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		for _, capture := range captures {
			if _, err := tx.Exec(`INSERT INTO copies (tenant, object, destination, capture, state, actor_kind, actor)
				SELECT ?1, object, ?3, id, 'pending', ?4, ?5 FROM captures WHERE tenant = ?1 AND id = ?2
				ON CONFLICT (tenant, object, destination) DO UPDATE SET state = 'pending', reason = '' WHERE copies.state = 'waiting'`,
				c.tenant, capture, destination, actor.Kind, actor.ID); err != nil {
				return err
			}
		}
		return c.appendEvents(tx, events...)
	})
}

// SetCopy stores where a copy stands. One whose capture has gone is [ErrNotFound].
func (c *Catalog) SetCopy(ctx context.Context, k Copy, state, reason rings.Code, events ...audit.Event) error {
	return c.change(ctx, events, ErrNotFound, `UPDATE copies SET state = ?, reason = ? WHERE tenant = ? AND object = ? AND destination = ?`,
		state, reason, c.tenant, k.Object, k.Destination)
}

// RemoveCopy forgets a copy.
func (c *Catalog) RemoveCopy(ctx context.Context, k Copy, events ...audit.Event) error {
	return c.change(ctx, events, nil, `DELETE FROM copies WHERE tenant = ? AND object = ? AND destination = ?`, c.tenant, k.Object, k.Destination)
}

// PendingCopies returns up to limit copies that the export gate has yet to decide.
func (c *Catalog) PendingCopies(ctx context.Context, destination rings.Code, limit int) ([]Copy, error) {
	return database.Query(ctx, c.db, (*Copy).fields, selectCopies+`k.state = 'pending' AND k.destination = ?2 LIMIT ?3`, c.tenant, destination, limit)
}

// PendingDestinations returns those that have a pending copy, and none while the gates are shut.
func (c *Catalog) PendingDestinations(ctx context.Context) ([]rings.Code, error) {
	if c.shut.Load() {
		return nil, nil
	}
	return database.Query(ctx, c.db, database.Column[rings.Code], `SELECT DISTINCT destination FROM copies WHERE tenant = ? AND state = 'pending'`, c.tenant)
}

// CopiesOf returns a capture's copies.
func (c *Catalog) CopiesOf(ctx context.Context, capture rings.ID) ([]Copy, error) {
	return database.Query(ctx, c.db, (*Copy).fields, selectCopies+`k.capture = ?2 ORDER BY k.destination`, c.tenant, capture)
}

// CopiesOfObject returns an object's copies.
func (c *Catalog) CopiesOfObject(ctx context.Context, object rings.ID) ([]Copy, error) {
	return database.Query(ctx, c.db, (*Copy).fields, selectCopies+`k.object = ?2 ORDER BY k.destination`, c.tenant, object)
}

// A CopyGroup counts one patient's copies that stand alike.
type CopyGroup struct {
	Patient                    rings.ID
	Destination, State, Reason rings.Code
	Count                      int64
}

// CopyGroups counts the copies in a state.
func (c *Catalog) CopyGroups(ctx context.Context, state rings.Code) ([]CopyGroup, error) {
	return database.Query(ctx, c.db, func(g *CopyGroup) []any { return []any{&g.Patient, &g.Destination, &g.State, &g.Reason, &g.Count} },
		`SELECT patient, destination, state, reason, count(*) FROM (`+selectCopies+`k.state = ?2) chosen GROUP BY 1, 2, 3, 4`, c.tenant, state)
}

// CopiesIn returns the copies of a group.
func (c *Catalog) CopiesIn(ctx context.Context, g CopyGroup) ([]Copy, error) {
	return database.Query(ctx, c.db, (*Copy).fields, selectCopies+`+k.state = ?2 AND k.destination = ?3 AND k.capture IN `+capturesOfRow,
		c.tenant, g.State, g.Destination, g.Patient)
}

// capturesOfRow lists the captures of the patient ?4.
const capturesOfRow = `(SELECT c.id FROM series s CROSS JOIN captures c ON c.tenant = s.tenant AND c.series = s.id WHERE s.tenant = ?1 AND s.patient = ?4)`

// ResumeCopies makes a group of waiting copies pending again.
func (c *Catalog) ResumeCopies(ctx context.Context, g CopyGroup) error {
	return c.change(ctx, nil, nil, `UPDATE copies SET state = 'pending', reason = '' WHERE tenant = ?1 AND destination = ?2 AND +state = 'waiting' AND reason = ?3
		AND capture IN `+capturesOfRow,
		c.tenant, g.Destination, g.Reason, g.Patient)
}

// SetLocal stores since when a capture's object has been on the workstation, or with the zero time that it no longer is.
// It changes nothing if the capture has been given another object.
func (c *Catalog) SetLocal(ctx context.Context, capture Capture, since Time, event audit.Event) error {
	// The journal then names the object, so that a backup copies one that has come home.
	return c.change(ctx, []audit.Event{event}, nil, `UPDATE captures SET local_since = ?1, object = ?4 WHERE tenant = ?2 AND id = ?3 AND object = ?4`,
		since, c.tenant, capture.ID, capture.Object)
}

// LocalSince returns up to limit decided captures, with ids above after, that have been on the workstation since before then.
// Recordings are left to their own expiry.
func (c *Catalog) LocalSince(ctx context.Context, before time.Time, after rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`+c.local_since BETWEEN 1 AND ? AND c.state != 'pending' AND c.expires = 0 AND c.id > ? ORDER BY c.id LIMIT ?`,
		c.tenant, Time{Time: before}, after.String(), limit)
}

// InRing2Since returns up to limit captures, with ids above after, whose records date from before then.
func (c *Catalog) InRing2Since(ctx context.Context, before time.Time, after rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`c.received <= ? AND +c.state = 'ring2' AND c.record_expired = 0 AND c.id > ? ORDER BY c.id LIMIT ?`,
		c.tenant, Time{Time: before}, after.String(), limit)
}

// ExpireRecords stores that Ring 2 no longer has these captures.
func (c *Catalog) ExpireRecords(ctx context.Context, captures []rings.ID, events []audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.each(tx, asJSON{captures},
			// With no image on hold, no review can send the record out again.
			`DELETE FROM images WHERE tenant = ?1 AND capture IN `+listed,
			`UPDATE captures SET record_expired = 1 WHERE tenant = ?1 AND id IN `+listed); err != nil {
			return err
		}
		return cmp.Or(c.Records.LabelsDue(tx, events[0].Patient), c.appendEvents(tx, events...))
	})
}
