package catalog

import (
	"context"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/database"
)

// A Patient is one row of patients.
type Patient struct {
	ID          rings.ID
	Lookup      []byte // a keyed hash
	Identity    []byte // sealed
	Provisional bool
}

const selectPatients = `SELECT id, lookup, identity, provisional FROM patients WHERE tenant = ? AND `

func (p *Patient) fields() []any { return []any{&p.ID, &p.Lookup, &p.Identity, &p.Provisional} }

// AddPatient inserts a patient.
func (c *Catalog) AddPatient(ctx context.Context, p Patient) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`INSERT INTO patients (tenant, id, lookup, identity, provisional) VALUES (?, ?, ?, ?, ?)`,
			c.tenant, p.ID, p.Lookup, p.Identity, p.Provisional)
		return err
	})
}

// Patient returns one patient.
func (c *Catalog) Patient(ctx context.Context, id rings.ID) (Patient, error) {
	return database.QueryOne(ctx, c.db, (*Patient).fields, selectPatients+`id = ?`, c.tenant, id)
}

// PatientsByLookup returns the patients with this keyed hash, the provisional ones last.
func (c *Catalog) PatientsByLookup(ctx context.Context, lookup []byte) ([]Patient, error) {
	return database.Query(ctx, c.db, (*Patient).fields, selectPatients+`lookup = ? ORDER BY provisional, id`, c.tenant, lookup)
}
