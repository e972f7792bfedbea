package catalog

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ErrAssigned reports a capture that is not waiting for a patient.
var ErrAssigned = fault.New("has_patient", "a capture has its patient already, so none was assigned",
	"list only captures that are held as awaiting_patient")

// An Assignment gives one capture its patient.
type Assignment struct {
	Capture, Object rings.ID
	DataKey         []byte // wrapped by the new patient's key
	SeriesLookup    []byte
	Event           audit.Event
}

// Assign moves captures into a patient's series and makes them pending, all or none.
func (c *Catalog) Assign(ctx context.Context, patient rings.ID, assignments []Assignment) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		for _, a := range assignments {
			series, err := c.series(tx, patient, a.SeriesLookup)
			if err != nil {
				return err
			}
			changed, err := tx.Exec(`UPDATE captures SET series = ?, data_key = ?, unassigned = 0, study = NULL, summary = NULL, state = 'pending', reason = ''
				WHERE tenant = ? AND id = ? AND object = ? AND unassigned = 1`, series, a.DataKey, c.tenant, a.Capture, a.Object)
			if err != nil {
				return err
			}
			if changed == 0 {
				return ErrAssigned
			}
			if err := c.appendEvents(tx, a.Event); err != nil {
				return err
			}
		}
		return nil
	})
}

// Expired returns the captures whose time has come, and each transcript whose recording has gone or is now another patient's.
func (c *Catalog) Expired(ctx context.Context, now time.Time) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields, selectCaptures+`c.expires > 0 AND (c.expires <= ? OR c.kind = 'transcript' AND NOT EXISTS (
		SELECT 1 FROM captures r WHERE r.tenant = c.tenant AND r.id = c.origin AND r.series = c.series))`, c.tenant, now.Unix())
}

// RemoveCapture deletes a row, and with it the only copy of the data key.
func (c *Catalog) RemoveCapture(ctx context.Context, id rings.ID, event audit.Event) error {
	err := c.db.Write(ctx, func(tx database.Tx) error {
		if changed, err := tx.Exec(`DELETE FROM captures WHERE tenant = ? AND id = ?`, c.tenant, id); err != nil || changed == 0 {
			return err
		}
		return c.appendEvents(tx, event)
	})
	if err != nil {
		return err
	}
	return c.db.Checkpoint(ctx)
}

// UIDConflicts counts the captures that share a SOP instance UID with another.
func (c *Catalog) UIDConflicts(ctx context.Context) (int64, error) {
	return database.QueryOne(ctx, c.db, database.Column[int64], `SELECT count(*) FROM captures WHERE tenant = ? AND uid_conflict = 1`, c.tenant)
}
