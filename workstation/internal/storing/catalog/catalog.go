// Package catalog is the source of truth: which captures exist, whose they are,
// where each stands, and the audit log. Every row has a tenant, and a Catalog
// sees one tenant's rows alone. Identifiers reach it sealed or as keyed hashes.
//
// A change of the schema is a file in migrations, for SQLite, and one of the same number in postgres.
package catalog

import (
	"cmp"
	"context"
	"embed"
	"sync"
	"sync/atomic"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/accountrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/releaserows"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/webhookrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

//go:embed migrations postgres
var migrations embed.FS

// ErrNotFound reports an id that the tenant does not have.
var ErrNotFound = database.ErrNoRow

// A Catalog is safe for concurrent use. What its methods write is on stable storage when they return.
type Catalog struct {
	// The subjects that stand alone.
	Accounts accountrows.Tables
	Consents consentrows.Tables
	Records  recordrows.Tables
	Releases releaserows.Tables
	Webhooks webhookrows.Tables

	db     *database.DB
	tenant rings.ID
	tables tables.Tenant
	// deleting keeps a legal hold from being placed between the look for one and a deletion.
	deleting sync.RWMutex
	shut     atomic.Bool
	// optIn says that research needs a grant.
	optIn atomic.Bool
}

// A Place is where a catalog is: on the server if that is set, and in the SQLite file otherwise.
type Place struct {
	File   string
	Server postgres.Config
}

// OnServer reports whether the place is PostgreSQL.
func (p Place) OnServer() bool { return p.Server != postgres.Config{} }

// Open opens or makes the catalog, as the one process that writes to it.
func (p Place) Open(ctx context.Context, tenant rings.ID) (*Catalog, error) {
	if p.OnServer() {
		return opened(tenant)(database.OpenPostgres(ctx, p.Server, tenant, migrations))
	}
	return opened(tenant)(database.Open(ctx, p.File, migrations))
}

// Visit opens the catalog for reading alone, whether or not a workstation has it open.
func (p Place) Visit(ctx context.Context, tenant rings.ID) (*Catalog, error) {
	if p.OnServer() {
		return opened(tenant)(database.VisitPostgres(ctx, p.Server, tenant, migrations))
	}
	return opened(tenant)(database.Visit(ctx, p.File, migrations))
}

// Open opens or makes a catalog in a SQLite file.
func Open(ctx context.Context, path string, tenant rings.ID) (*Catalog, error) {
	return Place{File: path}.Open(ctx, tenant)
}

func opened(tenant rings.ID) func(*database.DB, error) (*Catalog, error) {
	return func(db *database.DB, err error) (*Catalog, error) {
		if err != nil {
			return nil, fault.Wrap(err, "open the catalog")
		}
		return newCatalog(db, tenant), nil
	}
}

func newCatalog(db *database.DB, tenant rings.ID) *Catalog {
	c := &Catalog{db: db, tenant: tenant}
	c.tables = tables.Tenant{DB: db, ID: tenant, AppendEvents: c.appendEvents}
	c.Accounts, c.Releases, c.Webhooks = accountrows.New(c.tables), releaserows.New(c.tables), webhookrows.New(c.tables)
	c.Records = recordrows.New(c.tables, c.checkAlive)
	c.Consents = consentrows.New(c.tables, c.checkAlive, c.noticeDue)
	return c
}

// Close closes the file or the connections.
func (c *Catalog) Close() error { return c.db.Close() }

// CopyTo makes an empty place hold the catalog as it is at one instant, and returns the number of rows. See [database.Copy].
func (c *Catalog) CopyTo(ctx context.Context, place Place) (int64, error) {
	target, err := place.Open(ctx, c.tenant)
	if err != nil {
		return 0, err
	}
	rows, err := database.Copy(ctx, c.db, target.db, c.tenant)
	return rows, cmp.Or(err, target.Close())
}

// Check reads the whole catalog. See [database.DB.Check].
func (c *Catalog) Check(ctx context.Context) error { return c.db.Check(ctx) }

// Ref names one of the tenant's objects.
func (c *Catalog) Ref(ring rings.Ring, id rings.ID) rings.Ref {
	return rings.Ref{Tenant: c.tenant, Ring: ring, ID: id}
}
