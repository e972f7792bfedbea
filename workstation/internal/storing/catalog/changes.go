package catalog

import (
	"context"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// touch notes that what a search finds of these patients has changed. Since one process writes, serials commit in order.
func (c *Catalog) touch(tx database.Tx, patients ...rings.ID) error {
	for _, patient := range patients {
		if err := c.each(tx, patient, `INSERT INTO patient_changes (tenant, patient, serial)
			VALUES (?1, ?2, 1 + coalesce((SELECT max(serial) FROM patient_changes WHERE tenant = ?1), 0))
			ON CONFLICT (tenant, patient) DO UPDATE SET serial = excluded.serial`); err != nil {
			return err
		}
	}
	return nil
}

// LatestChange returns the serial of the last change to any patient's identifiers, merges or studies.
func (c *Catalog) LatestChange(ctx context.Context) (int64, error) {
	return database.QueryOne(ctx, c.db, database.Column[int64], `SELECT coalesce(max(serial), 0) FROM patient_changes WHERE tenant = ?`, c.tenant)
}

// ChangedSince returns the patients with a later change than serial.
func (c *Catalog) ChangedSince(ctx context.Context, serial int64) ([]rings.ID, error) {
	return database.Query(ctx, c.db, database.Column[rings.ID], `SELECT patient FROM patient_changes WHERE tenant = ? AND serial > ?`, c.tenant, serial)
}

// LivingIDs returns the id of every patient who has not been erased.
func (c *Catalog) LivingIDs(ctx context.Context) ([]rings.ID, error) {
	return database.Query(ctx, c.db, database.Column[rings.ID], `SELECT id FROM patients WHERE tenant = ? AND erased = 0`, c.tenant)
}

// Families returns every living row of the people whom these rows belong to.
func (c *Catalog) Families(ctx context.Context, ids []rings.ID) ([]Patient, error) {
	const survivors = `SELECT coalesce(survivor, id) FROM patients WHERE tenant = ?1 AND id IN ` + listed
	return database.Query(ctx, c.db, (*Patient).fields,
		selectPatients+`p.erased = 0 AND p.id IN (`+survivors+` UNION ALL SELECT id FROM patients INDEXED BY patients_by_survivor WHERE tenant = ?1 AND survivor IN (`+survivors+`))`, c.tenant, asJSON{ids})
}

// SummariesOf returns the studies of just these rows, with ID, Patient, Summary and Arrived.
func (c *Catalog) SummariesOf(ctx context.Context, patients []rings.ID) ([]Study, error) {
	return database.Query(ctx, c.db, func(s *Study) []any { return []any{&s.ID, &s.Patient, &s.Summary, &s.Arrived} },
		`SELECT id, patient, summary, arrived FROM studies INDEXED BY studies_by_patient WHERE tenant = ?1 AND patient IN `+listed, c.tenant, asJSON{patients})
}
