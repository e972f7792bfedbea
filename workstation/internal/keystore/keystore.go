// Package keystore holds a key for each patient, in a file apart from the
// catalog, so that a copy of the catalog or of a store opens nothing.
package keystore

import (
	"context"
	"embed"
	"errors"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/database"
)

//go:embed migrations
var migrations embed.FS

// ErrNoKey reports a patient whose key is gone.
var ErrNoKey = fault.New("patient_key_missing", "the patient's key is not in the key store",
	"restore keys.db from a backup")

// A Store holds one tenant's patient keys.
type Store struct {
	db    *database.DB
	roots *keyring.Keyring
	root  keyring.Root
}

// Open opens or makes the key store.
func Open(ctx context.Context, path string, roots *keyring.Keyring, tenant rings.ID) (*Store, error) {
	db, err := database.Open(ctx, path, migrations)
	if err != nil {
		return nil, fault.Wrap(err, "open the key store")
	}
	return &Store{db, roots, keyring.Root{Tenant: tenant, Ring: rings.Local}}, nil
}

// Close closes the file.
func (s *Store) Close() error { return s.db.Close() }

// Create makes a patient's key, and returns once it is on stable storage.
func (s *Store) Create(ctx context.Context, patient rings.ID) (rings.Key, error) {
	key := rings.NewKey()
	wrapped, err := s.roots.Wrap(s.root, key, keyContext(patient))
	if err != nil {
		return rings.Key{}, err
	}
	return key, s.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`INSERT INTO patient_keys (tenant, patient, wrapped) VALUES (?, ?, ?)`, s.root.Tenant, patient, wrapped)
		return err
	})
}

// Key returns a patient's key.
func (s *Store) Key(ctx context.Context, patient rings.ID) (rings.Key, error) {
	wrapped, err := database.QueryOne(ctx, s.db, database.Column[[]byte],
		`SELECT wrapped FROM patient_keys WHERE tenant = ? AND patient = ?`, s.root.Tenant, patient)
	if errors.Is(err, database.ErrNoRow) {
		return rings.Key{}, ErrNoKey
	}
	if err != nil {
		return rings.Key{}, err
	}
	return s.roots.Unwrap(s.root, wrapped, keyContext(patient))
}

func keyContext(patient rings.ID) string { return "patient key " + patient.String() }
