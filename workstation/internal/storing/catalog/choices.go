package catalog

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ChoicesOf returns what has been set on the pages under the names that start with prefix.
func ChoicesOf[T any](ctx context.Context, c *Catalog, key rings.Key, prefix string) (map[string]T, error) {
	type choice struct {
		name  string
		value []byte
	}
	rows, err := database.Query(ctx, c.db, func(r *choice) []any { return []any{&r.name, &r.value} },
		`SELECT name, value FROM choices WHERE tenant = ? AND name LIKE ?`, c.tenant, prefix+"%")
	chosen := map[string]T{}
	for _, row := range rows {
		var value T
		plain, err := sealed.Decrypt(key, row.value, choiceContext(row.name))
		if err = cmp.Or(err, json.Unmarshal(plain, &value)); err != nil {
			return nil, fault.Wrap(err, "read what was set on the pages")
		}
		chosen[row.name] = value
	}
	return chosen, err
}

func choiceContext(name string) string { return "choice " + name }

// Choose seals and stores a choice. It is not cancelled, or the catalog could have a change that its caller's memory lacks.
func (c *Catalog) Choose(ctx context.Context, key rings.Key, name string, value any, events ...audit.Event) error {
	plain, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return c.change(context.WithoutCancel(ctx), events, nil, `INSERT INTO choices (tenant, name, value) VALUES (?, ?, ?)
		ON CONFLICT (tenant, name) DO UPDATE SET value = excluded.value`, c.tenant, name, sealed.Encrypt(key, plain, choiceContext(name)))
}
