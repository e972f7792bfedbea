package database

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/rings"
)

// ErrOwned reports a tenant's rows that another process writes to.
var ErrOwned = fault.New("catalog_in_use", "another process is using this catalog",
	"stop it, or give each workstation a catalog.postgres.schema of its own")

// OpenPostgres makes the schema if need be, applies the migrations in the folder "postgres"
// of source, and claims the tenant's rows there. The server shows it no others.
func OpenPostgres(ctx context.Context, cfg postgres.Config, tenant rings.ID, source fs.FS) (*DB, error) {
	db, err := connect(ctx, cfg, tenant)
	if err != nil {
		return nil, err
	}
	if db.writer, err = postgres.Open(ctx, cfg, tenant); err == nil {
		db.session = &session{pool: db.writer, words: db.words, claim: func(ctx context.Context, conn *sql.Conn) error {
			return claim(ctx, conn, cfg.Schema+" "+tenant.String())
		}}
		err = db.prepareSchema(ctx, cfg.Schema, source)
	}
	if err != nil {
		return nil, errors.Join(db.explain(err), db.Close())
	}
	return db, nil
}

// VisitPostgres is [Visit] for a server.
func VisitPostgres(ctx context.Context, cfg postgres.Config, tenant rings.ID, source fs.FS) (*DB, error) {
	db, err := connect(ctx, cfg, tenant)
	if err != nil {
		return nil, err
	}
	return db.ifCurrent(ctx, source)
}

func connect(ctx context.Context, cfg postgres.Config, tenant rings.ID) (*DB, error) {
	reader, err := postgres.Open(ctx, cfg, tenant)
	if err != nil {
		return nil, err
	}
	return newDB(reader, new(translator)), nil
}

func (db *DB) prepareSchema(ctx context.Context, schema string, source fs.FS) error {
	if err := db.session.connect(ctx); err != nil {
		return err
	}
	// Tenants that share a schema take turns at changing it.
	conn := db.session.conn
	if _, err := conn.ExecContext(ctx, `SELECT pg_advisory_lock(hashtextextended($1, 0))`, schema); err != nil {
		return err
	}
	// Asked first, since a role that was given its schema may not be allowed to make one.
	var exists bool
	err := conn.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM pg_namespace WHERE nspname = $1)`, schema).Scan(&exists)
	if err == nil && !exists {
		_, err = conn.ExecContext(ctx, `CREATE SCHEMA `+pgx.Identifier{schema}.Sanitize())
	}
	if err == nil {
		err = db.migrate(ctx, source)
	}
	if err == nil {
		_, err = conn.ExecContext(ctx, `SELECT pg_advisory_unlock(hashtextextended($1, 0))`, schema)
	}
	return err
}

// claim takes a lock that lasts as long as the connection. The server needs a moment to notice that a process has died.
func claim(ctx context.Context, conn *sql.Conn, name string) error {
	const attempts, pause = 30, 100 * time.Millisecond
	for range attempts {
		var taken bool
		if err := conn.QueryRowContext(ctx, `SELECT pg_try_advisory_lock(hashtextextended($1, 0))`, name).Scan(&taken); err != nil || taken {
			return err
		}
		task.Sleep(ctx, pause)
	}
	return ErrOwned
}
