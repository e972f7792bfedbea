package catalog

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/database"
)

// The states of a capture. Releases are pending, published or refused.
const (
	StatePending   rings.Code = "pending"
	StateRing2     rings.Code = "ring2"
	StateHeld      rings.Code = "held"
	StateRefused   rings.Code = "refused"
	StatePublished rings.Code = "published"
)

// ErrNotHeld reports a capture that is not waiting for a person.
var ErrNotHeld = fault.New("not_held", "the capture is not held", "only a held capture can be sent to its gate again")

// A Capture is one file or instance in Ring 1.
type Capture struct {
	ID, Patient, Device rings.ID
	Object              rings.ID
	DataKey             []byte // wrapped by the patient's key
	Fingerprint         []byte
	Record              rings.ID
	State, Reason       rings.Code
}

const selectCaptures = `
	SELECT c.id, s.patient, c.device, c.object, c.data_key, c.fingerprint, c.record, c.state, c.reason
	FROM captures c JOIN series s ON s.tenant = c.tenant AND s.id = c.series WHERE c.tenant = ? AND `

func (c *Capture) fields() []any {
	return []any{&c.ID, &c.Patient, &c.Device, &c.Object, &c.DataKey, &c.Fingerprint, &c.Record, &c.State, &c.Reason}
}

// AddCapture inserts a pending capture, into the patient's series with this keyed hash.
func (c *Catalog) AddCapture(ctx context.Context, capture Capture, seriesLookup []byte) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if _, err := tx.Exec(`INSERT INTO series (tenant, id, patient, lookup) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`,
			c.tenant, rings.NewID(), capture.Patient, seriesLookup); err != nil {
			return err
		}
		_, err := tx.Exec(`
			INSERT INTO captures (tenant, id, series, device, object, data_key, fingerprint, record, state)
			VALUES (?1, ?2, (SELECT id FROM series WHERE tenant = ?1 AND patient = ?3 AND lookup = ?4), ?5, ?6, ?7, ?8, ?9, 'pending')`,
			c.tenant, capture.ID, capture.Patient, seriesLookup, capture.Device,
			capture.Object, capture.DataKey, capture.Fingerprint, capture.Record)
		return err
	})
}

// Capture returns one capture.
func (c *Catalog) Capture(ctx context.Context, id rings.ID) (Capture, error) {
	return database.QueryOne(ctx, c.db, (*Capture).fields, selectCaptures+`c.id = ?`, c.tenant, id)
}

// CaptureByObject returns the capture that a Ring 1 object holds.
func (c *Catalog) CaptureByObject(ctx context.Context, object rings.ID) (Capture, error) {
	return database.QueryOne(ctx, c.db, (*Capture).fields, selectCaptures+`c.object = ?`, c.tenant, object)
}

// CaptureByFingerprint returns the capture with this content.
func (c *Catalog) CaptureByFingerprint(ctx context.Context, fingerprint []byte) (Capture, error) {
	return database.QueryOne(ctx, c.db, (*Capture).fields, selectCaptures+`c.fingerprint = ?`, c.tenant, fingerprint)
}

// Captures returns up to limit captures with ids above after. An empty state matches all.
func (c *Catalog) Captures(ctx context.Context, state rings.Code, after rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`? IN ('', c.state) AND c.id > ? ORDER BY c.id LIMIT ?`, c.tenant, state, after.String(), limit)
}

// PendingSeries returns up to limit series that have a pending capture.
func (c *Catalog) PendingSeries(ctx context.Context, limit int) ([]rings.ID, error) {
	return database.Query(ctx, c.db, database.Column[rings.ID],
		`SELECT DISTINCT series FROM captures WHERE tenant = ? AND state = 'pending' LIMIT ?`, c.tenant, limit)
}

// PendingCaptures returns up to limit pending captures of a series.
func (c *Catalog) PendingCaptures(ctx context.Context, series rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`c.state = 'pending' AND c.series = ? LIMIT ?`, c.tenant, series, limit)
}

// Settle gives a pending capture its state. It changes nothing if the capture
// has been settled or given another object since it was read.
func (c *Catalog) Settle(ctx context.Context, capture Capture, state, reason rings.Code) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`UPDATE captures SET state = ?, reason = ?
			WHERE tenant = ? AND id = ? AND object = ? AND state = 'pending'`,
			state, reason, c.tenant, capture.ID, capture.Object)
		return err
	})
}

// Retry makes a held capture pending again.
func (c *Catalog) Retry(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		changed, err := tx.Exec(`UPDATE captures SET state = 'pending', reason = ''
			WHERE tenant = ? AND id = ? AND state = 'held'`, c.tenant, id)
		if err != nil {
			return err
		}
		if changed == 0 {
			return ErrNotHeld
		}
		return c.appendEvents(tx, event)
	})
}

// ReplaceObject points a capture at a sound copy of its content. If it was held, it is pending again.
func (c *Catalog) ReplaceObject(ctx context.Context, id, object rings.ID, dataKey []byte) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`
			UPDATE captures SET object = ?, data_key = ?,
				state = CASE state WHEN 'held' THEN 'pending' ELSE state END,
				reason = CASE state WHEN 'held' THEN '' ELSE reason END
			WHERE tenant = ? AND id = ?`, object, dataKey, c.tenant, id)
		return err
	})
}
