package recordrows

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Product is a row of products.
type Product struct {
	ID       rings.ID
	Settings []byte // sealed
}

// Products returns them all.
func (c Tables) Products(ctx context.Context) ([]Product, error) {
	return database.Query(ctx, c.t.DB, func(p *Product) []any { return []any{&p.ID, &p.Settings} }, `SELECT id, settings FROM products WHERE tenant = ?`, c.t.ID)
}

// SaveProduct adds one, or replaces its settings.
func (c Tables) SaveProduct(ctx context.Context, p Product, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil,
		`INSERT INTO products (tenant, id, settings) VALUES (?, ?, ?) ON CONFLICT (tenant, id) DO UPDATE SET settings = excluded.settings`, c.t.ID, p.ID, p.Settings)
}
