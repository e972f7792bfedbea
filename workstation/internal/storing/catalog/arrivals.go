package catalog

import (
	"bytes"
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// An Arrival is a capture that is about to get its row. It is pending unless it has a State.
type Arrival struct {
	Capture
	// SeriesLookup is the keyed hash that the patient's series is found by.
	SeriesLookup []byte
	// Description is nil for a capture that is in no study.
	Description *Description
	// OnConflict is recorded, and both are flagged, if another capture has its Instance.
	OnConflict []audit.Event
	// Joined, if set, learns the capture's series before anyone else can see the row.
	Joined func(series rings.ID)
}

// AddCaptures inserts captures, all or none, with one commit.
func (c *Catalog) AddCaptures(ctx context.Context, arrivals ...Arrival) error {
	received := Now()
	return c.db.Write(ctx, func(tx database.Tx) error {
		var before Arrival
		for _, a := range arrivals {
			a.Received = received
			if err := c.place(tx, &a, before); err != nil {
				return err
			}
			if err := c.insert(tx, a); err != nil {
				return err
			}
			before = a
		}
		return nil
	})
}

// place finds a capture's series and study, which in a batch are mostly those of the one before.
func (c *Catalog) place(tx database.Tx, a *Arrival, before Arrival) (err error) {
	if a.Series = before.Series; a.Patient != before.Patient || !bytes.Equal(a.SeriesLookup, before.SeriesLookup) {
		if a.Series, err = c.series(tx, a.Patient, a.SeriesLookup); err != nil {
			return err
		}
	}
	if a.Joined != nil {
		a.Joined(a.Series)
	}
	switch d, known := a.Description, before.Description; {
	case d == nil:
	case known != nil && a.Patient == before.Patient && bytes.Equal(d.Study, known.Study) && d.Modality == known.Modality:
		a.Study = before.Study
	default:
		a.Study, err = c.study(tx, a.Capture, *d)
	}
	return err
}

func (c *Catalog) insert(tx database.Tx, a Arrival) error {
	others, err := tx.Exec(`UPDATE captures SET uid_conflict = 1 WHERE tenant = ? AND sop_instance = ?`, c.tenant, a.Instance)
	if err != nil {
		return err
	}
	var summary []byte
	if a.Description != nil {
		summary = a.Description.Summary
	}
	_, err = tx.Exec(`
		INSERT INTO captures (tenant, id, series, device, object, data_key, fingerprint, record, state, reason,
			kind, origin, taken, expires, unassigned, sop_class, sop_instance, uid_conflict, received, local_since, study, summary, in_series, optics, meeting)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		c.tenant, a.ID, a.Series, a.Device, a.Object, a.DataKey, a.Fingerprint, a.Record, cmp.Or(a.State, StatePending), a.Reason,
		a.Kind, a.Origin, a.Taken, a.Expires, a.Unassigned, a.Class, a.Instance, others > 0, a.Received, a.Received, a.Study, summary, a.JoinsSeries(), asJSON{a.Optics},
		asJSON{a.Meeting})
	if err != nil || others == 0 {
		return err
	}
	return c.appendEvents(tx, a.OnConflict...)
}
