// Package catalog is the source of truth: which captures exist, whose they are,
// where each stands, and the audit log. Every row has a tenant, and a Catalog
// sees one tenant's rows alone. Identifiers reach it sealed or as keyed hashes.
package catalog

import (
	"context"
	"embed"
	"sync"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/database"
)

//go:embed migrations
var migrations embed.FS

// ErrNotFound reports an id that the tenant does not have.
var ErrNotFound = database.ErrNoRow

// A Catalog is safe for concurrent use. What its methods write is on stable storage when they return.
type Catalog struct {
	db     *database.DB
	tenant rings.ID
	// deleting keeps a legal hold from being placed between the look for one and a deletion.
	deleting sync.RWMutex
}

// Open opens or makes the catalog.
func Open(ctx context.Context, path string, tenant rings.ID) (*Catalog, error) {
	db, err := database.Open(ctx, path, migrations)
	if err != nil {
		return nil, fault.Wrap(err, "open the catalog")
	}
	return &Catalog{db: db, tenant: tenant}, nil
}

// Close closes the file.
func (c *Catalog) Close() error { return c.db.Close() }

// Ref names one of the tenant's objects.
func (c *Catalog) Ref(ring rings.Ring, id rings.ID) rings.Ref {
	return rings.Ref{Tenant: c.tenant, Ring: ring, ID: id}
}
