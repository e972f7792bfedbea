// Package keystore holds a key for each patient, in a file apart from the
// catalog, so that a copy of the catalog or of a store opens nothing.
package keystore

import (
	"context"
	"embed"
	"errors"
	"sync/atomic"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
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

	destroyed atomic.Int64 // how many keys, since Open
}

// Open opens or makes the key store.
func Open(ctx context.Context, path string, roots *keyring.Keyring, tenant rings.ID) (*Store, error) {
	db, err := database.Open(ctx, path, migrations)
	if err != nil {
		return nil, fault.Wrap(err, "open the key store")
	}
	return &Store{db: db, roots: roots, root: keyring.Root{Tenant: tenant, Ring: rings.Local}}, nil
}

// Close closes the file.
func (s *Store) Close() error { return s.db.Close() }

// Create makes a patient's key, and returns once it is on stable storage.
func (s *Store) Create(ctx context.Context, patient rings.ID) (rings.Key, error) {
	key := rings.NewKey()
	wrapped, err := s.roots.WrapContext(ctx, s.root, key, keyContext(patient))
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
	destroyed := s.destroyed.Load()
	wrapped, err := s.wrapped(ctx, patient)
	if err != nil {
		return rings.Key{}, err
	}
	key, err := s.roots.UnwrapContext(ctx, s.root, wrapped, keyContext(patient))
	// If it was destroyed meanwhile, unwrapping has put it back in the keyring's cache.
	if err == nil && s.destroyed.Load() != destroyed {
		if _, err := s.wrapped(ctx, patient); err != nil {
			s.roots.Forget(s.root, keyContext(patient))
			return rings.Key{}, err
		}
	}
	return key, err
}

func (s *Store) wrapped(ctx context.Context, patient rings.ID) ([]byte, error) {
	wrapped, err := database.QueryOne(ctx, s.db, database.Column[[]byte],
		`SELECT wrapped FROM patient_keys WHERE tenant = ? AND patient = ?`, s.root.Tenant, patient)
	if errors.Is(err, database.ErrNoRow) {
		return nil, ErrNoKey
	}
	return wrapped, err
}

func keyContext(patient rings.ID) string { return "patient key " + patient.String() }
