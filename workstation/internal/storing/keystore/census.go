package keystore

import (
	"context"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Visit opens the key store for reading alone, whether or not a workstation has it open.
func Visit(ctx context.Context, path string, roots *keyring.Keyring, tenant rings.ID) (*Store, error) {
	db, err := database.Visit(ctx, path, migrations)
	if err != nil {
		return nil, fault.Wrap(err, "open the key store")
	}
	return &Store{db: db, roots: roots, root: keyring.Root{Tenant: tenant, Ring: rings.Local}}, nil
}

// HasAny reports whether it has the key of any patient.
func (s *Store) HasAny(ctx context.Context) (bool, error) {
	return database.QueryOne(ctx, s.db, database.Column[bool], `SELECT EXISTS (SELECT 1 FROM patient_keys WHERE tenant = ?)`, s.root.Tenant)
}

// Patients checks every page of the file, and returns whose keys it has.
func (s *Store) Patients(ctx context.Context) ([]rings.ID, error) {
	if err := s.db.Check(ctx); err != nil {
		return nil, err
	}
	return database.Query(ctx, s.db, database.Column[rings.ID], `SELECT patient FROM patient_keys WHERE tenant = ?`, s.root.Tenant)
}
