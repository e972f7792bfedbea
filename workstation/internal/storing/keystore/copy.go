package keystore

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

const keysPerCommit = 4096

// AddMissing gives the key store at to, which it makes if need be, each wanted key that only the one at from has.
// A workstation may have from open. A key that is there is never replaced.
func AddMissing(ctx context.Context, from, to string, tenant rings.ID, wanted func(patient rings.ID) bool) (err error) {
	source, err := database.Visit(ctx, from, migrations)
	if err != nil {
		return fault.Wrap(err, "open the key store")
	}
	defer source.Close()
	target, err := database.Open(ctx, to, migrations)
	if err != nil {
		return fault.Wrap(err, "open the key store")
	}
	defer func() { err = cmp.Or(err, target.Close()) }()
	for after := ""; ; {
		page, err := database.Query(ctx, source, (*rewrapping).fields,
			`SELECT patient, wrapped FROM patient_keys WHERE tenant = ? AND patient > ? ORDER BY patient LIMIT ?`, tenant, after, keysPerCommit)
		if err != nil || len(page) == 0 {
			return err
		}
		after = page[len(page)-1].patient.String()
		err = target.Write(ctx, func(tx database.Tx) error {
			for _, key := range page {
				if !wanted(key.patient) {
					continue
				}
				if _, err := tx.Exec(`INSERT INTO patient_keys (tenant, patient, wrapped) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, tenant, key.patient, key.old); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
}

// Migrate brings the key store at path up to this release.
func Migrate(ctx context.Context, path string) error {
	db, err := database.Open(ctx, path, migrations)
	if err != nil {
		return fault.Wrap(err, "open the key store")
	}
	return db.Close()
}
