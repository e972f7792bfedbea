package catalog

import (
	"context"
	"database/sql"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Series is the captures of one patient that share a series UID, or without one a source.
type Series struct {
	ID, Patient rings.ID
	// Lookup is keyed by the patient's key, and is the same in a restored catalog.
	Lookup []byte
	// Edition is that of its Ring 2 documents. The first is not stored.
	Edition int
	// Documents is the most that any replaced edition has had.
	Documents int
	// Face is why it may show a face.
	Face rings.Code
	// Deface and Rejected are a reviewer's word that its face is removed, or that no further image of it leaves.
	Deface, Rejected bool
}

const selectSeries = `SELECT id, patient, lookup, edition, documents, face, deface, rejected FROM series WHERE tenant = ? AND `

func (s *Series) fields() []any {
	return []any{&s.ID, &s.Patient, &s.Lookup, &s.Edition, &s.Documents, &s.Face, &s.Deface, &s.Rejected}
}

// Series returns one series.
func (c *Catalog) Series(ctx context.Context, id rings.ID) (Series, error) {
	return database.QueryOne(ctx, c.db, (*Series).fields, selectSeries+`id = ?`, c.tenant, id)
}

// SeriesOf returns those of one patient's record.
func (c *Catalog) SeriesOf(ctx context.Context, patient rings.ID) ([]Series, error) {
	return database.Query(ctx, c.db, (*Series).fields, selectSeries+`patient = ? ORDER BY id`, c.tenant, patient)
}

// series finds or makes a patient's series.
func (c *Catalog) series(tx database.Tx, patient rings.ID, lookup []byte) (id rings.ID, err error) {
	if err := c.checkAlive(tx, patient); err != nil {
		return id, err
	}
	err = tx.QueryRow(`SELECT id FROM series WHERE tenant = ? AND patient = ? AND lookup = ?`, c.tenant, patient, lookup).Scan(&id)
	if !errors.Is(err, sql.ErrNoRows) {
		return id, err
	}
	id = rings.NewID()
	if _, err := tx.Exec(`INSERT INTO series (tenant, id, patient, lookup) VALUES (?, ?, ?, ?)`, c.tenant, id, patient, lookup); err != nil {
		return id, err
	}
	if c.optIn.Load() {
		// Ring 2 takes a subject of whom it has heard nothing to allow research.
		if err := c.each(tx, patient, `INSERT INTO notices_due (tenant, patient, due, serial) SELECT ?1, ?2, 1, 1
			WHERE (SELECT count(*) FROM series WHERE tenant = ?1 AND patient = ?2) = 1 ON CONFLICT (tenant, patient) DO NOTHING`); err != nil {
			return id, err
		}
	}
	return id, c.each(tx, patient, `UPDATE notices_due SET due = 1 WHERE tenant = ?1 AND patient = ?2 AND due = 0`)
}

// SetEdition stores which of a series' editions is whole, before the one that it replaces is deleted.
func (c *Catalog) SetEdition(ctx context.Context, series Series) error {
	return c.change(ctx, nil, ErrErased, `UPDATE series SET edition = ?, documents = ? WHERE tenant = ? AND id = ?`,
		series.Edition, series.Documents, c.tenant, series.ID)
}

// PendingSeries returns up to limit series that have a pending capture, and none while the gates are shut.
func (c *Catalog) PendingSeries(ctx context.Context, limit int) ([]rings.ID, error) {
	if c.shut.Load() {
		return nil, nil
	}
	return database.Query(ctx, c.db, database.Column[rings.ID],
		`SELECT DISTINCT series FROM captures WHERE tenant = ? AND state = 'pending' LIMIT ?`, c.tenant, limit)
}

// joinsSeries is [Capture.JoinsSeries].
const joinsSeries = `(c.kind = '' AND c.sop_instance IS NOT NULL AND c.unassigned = 0)`

// PendingAlone returns up to limit pending captures of a series that are judged one by one.
func (c *Catalog) PendingAlone(ctx context.Context, series rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`c.state = 'pending' AND c.series = ? AND NOT `+joinsSeries+` LIMIT ?`, c.tenant, series, limit)
}

// A Member is a capture that is judged with its series.
type Member struct {
	Capture
	// Summary is sealed, and nil until the capture has been described.
	Summary []byte
	Image   Image
}

// Members returns those of a series that are pending, or whose record is in Ring 2.
func (c *Catalog) Members(ctx context.Context, series rings.ID) ([]Member, error) {
	return database.Query(ctx, c.db, func(m *Member) []any { return append(append(m.fields(), &m.Summary), m.Image.fields()...) }, `
		SELECT `+captureColumns+`, c.summary,
			c.id, coalesce(i.held, ''), coalesce(i.reviewed, 0), coalesce(i.cleared, 0), coalesce(i.rejected, 0), coalesce(i.masks, x'5B5D'),
			coalesce(i.face_approved, 0)
		FROM series s CROSS JOIN captures c ON c.tenant = s.tenant AND c.series = s.id
			LEFT JOIN images i ON i.tenant = c.tenant AND i.capture = c.id
		WHERE s.tenant = ? AND s.id = ? AND c.state IN ('pending', 'ring2') AND c.record_expired = 0 AND `+joinsSeries, c.tenant, series)
}

// An Outcome is where the gate has left a member.
type Outcome struct {
	Member
	NewState, NewReason, ImageHeld rings.Code
	// InSeries says that any Ring 2 documents of the capture's own have been deleted.
	InSeries bool
	Measured Measured
}

// SettleSeries stores what became of a series' members, all or none. It leaves alone
// a capture that has been reviewed or given another object since it was read.
func (c *Catalog) SettleSeries(ctx context.Context, series Series, outcomes []Outcome, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		for _, o := range outcomes {
			changed, err := tx.Exec(`UPDATE captures SET `+setMeasured+`, state = ?3, reason = ?4, in_series = ?5 WHERE tenant = ?6 AND id = ?7 AND object = ?8 AND state = ?9`,
				o.Measured.Methods, o.Measured.Sealed, o.NewState, o.NewReason, o.InSeries, c.tenant, o.ID, o.Object, o.State)
			if err == nil && changed > 0 && o.ImageHeld != o.Image.Held {
				err = c.holdImage(tx, o.ID, o.ImageHeld)
			}
			if err != nil {
				return err
			}
		}
		if _, err := tx.Exec(`UPDATE series SET face = ?3 WHERE tenant = ?1 AND id = ?2 AND face != ?3`, c.tenant, series.ID, series.Face); err != nil {
			return err
		}
		return c.appendEvents(tx, events...)
	})
}
