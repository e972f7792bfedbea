package keystore

import (
	"context"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Destroy overwrites a patient's key. From then on [Store.Key] gives [ErrNoKey].
func (s *Store) Destroy(ctx context.Context, patient rings.ID) error {
	err := s.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`DELETE FROM patient_keys WHERE tenant = ? AND patient = ?`, s.root.Tenant, patient)
		return err
	})
	if err != nil {
		return err
	}
	s.destroyed.Add(1)
	s.roots.Forget(s.root, keyContext(patient))
	return s.db.Checkpoint(ctx)
}
