package catalog

import (
	"context"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// SettingDigests returns what [Catalog.SetSettingDigests] stored last for a scope, which is "" for the workstation.
func (c *Catalog) SettingDigests(ctx context.Context, scope string) (map[string]string, error) {
	rows, err := database.Query(ctx, c.db, func(row *[2]string) []any { return []any{&row[0], &row[1]} },
		`SELECT name, digest FROM audited_settings WHERE tenant = ? AND scope = ?`, c.tenant, scope)
	digests := map[string]string{}
	for _, row := range rows {
		digests[strings.TrimPrefix(row[0], scope)] = row[1]
	}
	return digests, err
}

// SetSettingDigests stores a keyed hash of each setting, with the events that say what changed.
func (c *Catalog) SetSettingDigests(ctx context.Context, scope string, digests map[string]string, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if _, err := tx.Exec(`DELETE FROM audited_settings WHERE tenant = ? AND scope = ?`, c.tenant, scope); err != nil {
			return err
		}
		for name, digest := range digests {
			if _, err := tx.Exec(`INSERT INTO audited_settings (tenant, scope, name, digest) VALUES (?, ?, ?, ?)`, c.tenant, scope, scope+name, []byte(digest)); err != nil {
				return err
			}
		}
		return c.appendEvents(tx, events...)
	})
}
