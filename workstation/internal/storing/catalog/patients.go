package catalog

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"iter"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ErrErased reports a patient who has been erased.
var ErrErased = tables.ErrErased

// A Patient is one row of patients. A person has several after a merge, each with its own key.
type Patient struct {
	ID       rings.ID
	Identity []byte // sealed
	// Provisional says that the person may be the same as another.
	Provisional bool
	// Doubt is why a provisional patient waits for review.
	Doubt  rings.Code
	Erased bool
	// Survivor is the row that stands for the person: ID, unless it has been merged.
	Survivor   rings.ID
	MergedInto rings.ID
	MergedAt   Time
}

const selectPatients = `
	SELECT p.id, p.identity, coalesce(s.provisional, p.provisional), p.doubt, p.erased, coalesce(p.survivor, p.id), p.merged_into, p.merged_at
	FROM patients p LEFT JOIN patients s ON s.tenant = p.tenant AND s.id = p.survivor WHERE p.tenant = ?1 AND `

const family = tables.Family

func (p *Patient) fields() []any {
	return []any{&p.ID, &p.Identity, &p.Provisional, &p.Doubt, &p.Erased, &p.Survivor, &p.MergedInto, &p.MergedAt}
}

// RegisteredSince returns up to limit patients who were added at or after a time, the latest first.
func (c *Catalog) RegisteredSince(ctx context.Context, since time.Time, limit int) ([]rings.ID, error) {
	return database.Query(ctx, c.db, func(id *rings.ID) []any { return []any{id} },
		`SELECT id FROM patients WHERE tenant = ? AND registered >= ? ORDER BY registered DESC LIMIT ?`, c.tenant, Time{Time: since}, limit)
}

// AddPatient inserts a patient, to be found by the keyed hashes. With a Survivor, it is merged into that one.
func (c *Catalog) AddPatient(ctx context.Context, p Patient, lookups [][]byte, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`INSERT INTO patients (tenant, id, identity, provisional, doubt, indexed, registered) VALUES (?, ?, ?, ?, ?, 1, ?)`,
			c.tenant, p.ID, p.Identity, p.Provisional, p.Doubt, Now())
		if err == nil && !p.Survivor.IsZero() {
			err = c.merge(tx, p.ID, p.Survivor)
		}
		if err == nil {
			err = cmp.Or(c.addLookups(tx, p.ID, lookups), c.touch(tx, p.ID))
		}
		if err != nil {
			return err
		}
		return c.appendEvents(tx, events...)
	})
}

func (c *Catalog) addLookups(tx database.Tx, patient rings.ID, lookups [][]byte) error {
	for _, hash := range lookups {
		if _, err := tx.Exec(`INSERT INTO patient_lookups (tenant, hash, patient) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, c.tenant, hash, patient); err != nil {
			return err
		}
	}
	return nil
}

// An Earlier is the sealed identity that a change replaces, and its number. The zero one is not kept.
type Earlier struct {
	Revision int
	Content  []byte
}

// UpdatePatient stores a patient's Identity and Doubt, and swaps some of the keyed hashes for others.
func (c *Catalog) UpdatePatient(ctx context.Context, p Patient, earlier Earlier, drop, add [][]byte, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.checkAlive(tx, p.ID); err != nil {
			return err
		}
		if _, err := tx.Exec(`UPDATE patients SET identity = ?, doubt = ?, indexed = 1 WHERE tenant = ? AND id = ?`, p.Identity, p.Doubt, c.tenant, p.ID); err != nil {
			return err
		}
		if earlier.Content != nil {
			if err := c.Records.AddRevision(tx, p.ID, p.ID, earlier.Revision, earlier.Content); err != nil {
				return err
			}
		}
		for _, hash := range drop {
			if _, err := tx.Exec(`DELETE FROM patient_lookups WHERE tenant = ? AND hash = ? AND patient = ?`, c.tenant, hash, p.ID); err != nil {
				return err
			}
		}
		if err := cmp.Or(c.addLookups(tx, p.ID, add), c.touch(tx, p.ID)); err != nil {
			return err
		}
		return c.appendEvents(tx, events...)
	})
}

// checkAlive keeps anything from being added to a patient whose key is about to go.
func (c *Catalog) checkAlive(tx database.Tx, patient rings.ID) error {
	var erased bool
	err := tx.QueryRow(`SELECT erased FROM patients WHERE tenant = ? AND id = ?`, c.tenant, patient).Scan(&erased)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return ErrNotFound
	case erased:
		return ErrErased
	}
	return err
}

// Patient returns one patient.
func (c *Catalog) Patient(ctx context.Context, id rings.ID) (Patient, error) {
	return database.QueryOne(ctx, c.db, (*Patient).fields, selectPatients+`p.id = ?2`, c.tenant, id)
}

// Family returns every row of the person whom id belongs to, the survivor first.
func (c *Catalog) Family(ctx context.Context, id rings.ID) ([]Patient, error) {
	rows, err := database.Query(ctx, c.db, (*Patient).fields, selectPatients+`p.id IN `+family+` ORDER BY p.merged_at, p.id`, c.tenant, id)
	if err == nil && len(rows) == 0 {
		err = ErrNotFound
	}
	return rows, err
}

// PatientsByLookup returns up to limit patients with this keyed hash, the provisional ones last.
func (c *Catalog) PatientsByLookup(ctx context.Context, lookup []byte, limit int) ([]Patient, error) {
	return database.Query(ctx, c.db, (*Patient).fields,
		selectPatients+`p.id IN (SELECT patient FROM patient_lookups WHERE tenant = ?1 AND hash = ?2 LIMIT ?3) ORDER BY 3, p.id`, c.tenant, lookup, limit)
}

// PatientsInDoubt returns up to limit patients who wait for review, with ids above after.
func (c *Catalog) PatientsInDoubt(ctx context.Context, after rings.ID, limit int) ([]Patient, error) {
	return database.Query(ctx, c.db, (*Patient).fields,
		selectPatients+`p.doubt != '' AND p.survivor IS NULL AND p.id > ?2 ORDER BY p.id LIMIT ?3`, c.tenant, after.String(), limit)
}

// PatientsToIndex returns up to limit patients who can be found by their id alone, with ids above after.
func (c *Catalog) PatientsToIndex(ctx context.Context, after rings.ID, limit int) ([]Patient, error) {
	return database.Query(ctx, c.db, (*Patient).fields, selectPatients+`p.indexed = 0 AND p.id > ?2 ORDER BY p.id LIMIT ?3`, c.tenant, after.String(), limit)
}

// LivingPatients yields every patient who has not been erased, a page at a time.
func (c *Catalog) LivingPatients(ctx context.Context) iter.Seq2[Patient, error] {
	return paged(func(after rings.ID, limit int) ([]Patient, error) {
		return database.Query(ctx, c.db, (*Patient).fields, selectPatients+`p.erased = 0 AND p.id > ?2 ORDER BY p.id LIMIT ?3`, c.tenant, after.String(), limit)
	}, func(p Patient) rings.ID { return p.ID })
}

// CapturesOf returns the captures of every row of a person, the oldest first.
func (c *Catalog) CapturesOf(ctx context.Context, patient rings.ID) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields, `SELECT `+captureColumns+`
		FROM series s CROSS JOIN captures c ON c.tenant = s.tenant AND c.series = s.id
		WHERE s.tenant = ?1 AND s.patient IN `+family+` ORDER BY c.received, c.id`, c.tenant, patient)
}
