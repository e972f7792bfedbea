package recordrows

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Filter chooses cases. What is unset chooses all.
type Filter struct {
	Patient, Product rings.ID
	// Clinician keeps to the patients who are in that account's care.
	Clinician rings.ID
	Status    rings.Code
	Unread    bool
	// After is the last case of the page before.
	After rings.ID
	Limit int
}

// Cases returns a page of them, the newest first.
func (c Tables) Cases(ctx context.Context, f Filter) ([]Entry, error) {
	before := int64(math.MaxInt64)
	if !f.After.IsZero() {
		last, err := c.Entry(ctx, f.After)
		if before = last.Created.UnixMicro(); err != nil {
			return nil, err
		}
	}
	index, where := "cases_in_order", `e.kind = 'case' AND e.created <= ?3 AND (e.created < ?3 OR e.id < ?4)`
	if f.Status != "" {
		index, where = "cases_by_status", where+` AND e.status = ?5`
	}
	if f.Unread {
		index, where = "cases_unread", where+` AND e.unread = 1`
	}
	if !f.Patient.IsZero() {
		index, where = "entries_by_patient", where+` AND e.patient IN `+tables.Family
	}
	if !f.Product.IsZero() {
		where += ` AND e.product = ?6`
	}
	if !f.Clinician.IsZero() {
		where += ` AND (SELECT coalesce(survivor, id) FROM patients WHERE tenant = ?1 AND id = e.patient) IN (
			SELECT coalesce(p.survivor, p.id) FROM care k JOIN patients p ON p.tenant = k.tenant AND p.id = k.patient
			WHERE k.tenant = ?1 AND k.account = ?7 AND k.ended = 0 AND (k.until = 0 OR k.until > ?8))`
	}
	return database.Query(ctx, c.t.DB, (*Entry).fields, selectEntries+`INDEXED BY `+index+latest+where+` ORDER BY e.created DESC, e.id DESC LIMIT ?9`,
		c.t.ID, f.Patient, before, f.After.String(), f.Status, f.Product, f.Clinician, tables.Now(), f.Limit)
}

// LastWritten returns when a person's record last changed, or the zero time.
func (c Tables) LastWritten(ctx context.Context, patient rings.ID) (time.Time, error) {
	last, err := database.QueryOne(ctx, c.t.DB, database.Column[tables.Time], `SELECT max(updated) FROM entries WHERE tenant = ?1 AND patient IN `+tables.Family, c.t.ID, patient)
	return last.Time, err
}

// quiet is true of a case, or of a photo of no case, in which nothing has changed after ?2.
const quiet = `(e.kind = 'case' OR e.case_id IS NULL) AND e.updated <= ?2
	AND NOT EXISTS (SELECT 1 FROM entries part WHERE part.tenant = ?1 AND part.case_id = e.id AND part.updated > ?2)`

// QuietSince returns up to limit of the cases, and the photos of no case, that have not changed since then, with ids above after.
func (c Tables) QuietSince(ctx context.Context, then time.Time, after rings.ID, limit int) ([]Entry, error) {
	return database.Query(ctx, c.t.DB, (*Entry).fields, selectEntries+latest+quiet+` AND e.id > ?3 ORDER BY e.id LIMIT ?4`,
		c.t.ID, tables.Time{Time: then}, after.String(), limit)
}

// Destroy deletes one of those with all its parts, unless it has changed since then.
func (c Tables) Destroy(ctx context.Context, e Entry, then time.Time, event audit.Event) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		var due bool
		if err := tx.QueryRow(`SELECT EXISTS (SELECT 1 FROM entries e WHERE e.tenant = ?1 AND e.id = ?3 AND `+quiet+`)`, c.t.ID, tables.Time{Time: then}, e.ID).Scan(&due); err != nil || !due {
			return cmp.Or[error](err, ErrStale)
		}
		const parts = `(SELECT id FROM entries WHERE tenant = ?1 AND case_id = ?2 UNION SELECT ?2)`
		err := c.LabelsDue(tx, e.Patient)
		for _, statement := range []string{`DELETE FROM revisions WHERE tenant = ?1 AND entry IN ` + parts, `DELETE FROM entries WHERE tenant = ?1 AND id IN ` + parts} {
			if err == nil {
				_, err = tx.Exec(statement, c.t.ID, e.ID)
			}
		}
		return cmp.Or(err, c.t.AppendEvents(tx, event))
	})
}
