package keystore

import (
	"context"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

const (
	rewrapsPerCommit = 256
	rewrapsAtOnce    = 4

	behind = ` FROM patient_keys WHERE tenant = ?1 AND substr(wrapped, 1, length(?2)) != ?2`
)

var errLeftBehind = fault.New("keys_left_behind", "some keys are damaged, or wrapped by a keyring that the settings no longer name",
	"restore keys.db, or name that keyring again")

// Behind counts the keys that latest did not wrap.
func (s *Store) Behind(ctx context.Context, latest keyring.Generation) (int64, error) {
	return database.QueryOne(ctx, s.db, database.Column[int64], `SELECT count(*)`+behind, s.root.Tenant, latest.Prefix())
}

type rewrapping struct {
	patient    rings.ID
	old, fresh []byte
}

func (r *rewrapping) fields() []any { return []any{&r.patient, &r.old} }

// Rewrap brings the keys that are behind up to latest, and returns how many it
// changed. Keys that do not open are passed over, and reported at the end. Reads go on meanwhile.
func (s *Store) Rewrap(ctx context.Context, latest keyring.Generation) (changed int64, err error) {
	var unopened int64
	for after := ""; ; {
		page, err := database.Query(ctx, s.db, (*rewrapping).fields,
			`SELECT patient, wrapped`+behind+` AND patient > ?3 ORDER BY patient LIMIT ?4`, s.root.Tenant, latest.Prefix(), after, rewrapsPerCommit)
		if err != nil {
			return changed, err
		}
		if len(page) == 0 {
			break
		}
		count, err := s.rewrapPage(ctx, page)
		if err != nil {
			return changed, err
		}
		changed, after = changed+count, page[len(page)-1].patient.String()
		unopened += int64(len(slices.DeleteFunc(page, func(r rewrapping) bool { return r.fresh != nil })))
	}
	if changed > 0 {
		// The write-ahead log still has them under the old generation.
		err = s.db.Checkpoint(ctx)
	}
	if err == nil && unopened > 0 {
		err = errLeftBehind.With("keys", unopened)
	}
	return changed, err
}

func (s *Store) rewrapPage(ctx context.Context, page []rewrapping) (changed int64, err error) {
	work, working := task.WithContext(ctx)
	work.SetLimit(rewrapsAtOnce)
	for i := range page {
		work.Go(func() (err error) {
			page[i].fresh, err = s.roots.Rewrap(working, s.root, page[i].old, keyContext(page[i].patient))
			if errors.Is(err, sealed.ErrDamaged) || errors.Is(err, sealed.ErrVersion) || errors.Is(err, keyring.ErrNoKey) {
				return nil
			}
			return err
		})
	}
	if err := work.Wait(); err != nil {
		return 0, err
	}
	err = s.db.Write(ctx, func(tx database.Tx) error {
		for _, r := range page {
			if r.fresh == nil {
				continue
			}
			// An update, so that a key destroyed meanwhile stays so.
			count, err := tx.Exec(`UPDATE patient_keys SET wrapped = ? WHERE tenant = ? AND patient = ? AND wrapped = ?`,
				r.fresh, s.root.Tenant, r.patient, r.old)
			if changed += count; err != nil {
				return err
			}
		}
		return nil
	})
	return changed, err
}
