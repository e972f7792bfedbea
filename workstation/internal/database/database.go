// Package database opens a SQLite file with its migrations, and commits
// concurrent writes together, so that they share the cost of one sync.
package database

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"github.com/pressly/goose/v3"
	"modernc.org/sqlite"

	"github.com/ringfence/ringfence/internal/durable"
	"github.com/ringfence/ringfence/internal/fault"
)

// temp_store keeps sorts off the disk, and secure_delete zeroes what is deleted.
const pragmas = "_pragma=busy_timeout(10000)&_pragma=journal_mode(wal)&_pragma=synchronous(full)" +
	"&_pragma=foreign_keys(on)&_pragma=temp_store(memory)&_pragma=secure_delete(on)"

// Random ids scatter writes over an index. A cache of 64 MB keeps its pages at
// hand, and a log of 64 MB lets many changes of a page reach the file as one.
const writerPragmas = "&_txlock=immediate&_pragma=cache_size(-65536)&_pragma=wal_autocheckpoint(16384)"

const readers = 8

var (
	errDatabase = fault.New("database", "a database operation failed",
		"check that the data folder's disk has room and can be written")
	// ErrNewer reports a database that a later release has migrated.
	ErrNewer = fault.New("database_newer", "the database was written by a newer Ringfence", "run that release or a later one")
)

// A DB is safe for concurrent use.
type DB struct {
	reader, writer *sql.DB
	commits        commitQueue
	session        *session
}

// Open makes the file if need be, and applies the migrations in the folder "migrations" of source.
func Open(ctx context.Context, path string, source fs.FS) (*DB, error) {
	// SQLite would make the file readable by all.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err == nil {
		err = errors.Join(file.Close(), durable.SyncDir(filepath.Dir(path)))
	}
	if err != nil {
		return nil, errDatabase.About(path).Because(err)
	}
	address := "file:" + (&url.URL{Path: path}).EscapedPath() + "?" + pragmas
	db := &DB{commits: commitQueue{turn: make(chan struct{}, 1)}}
	if db.writer, err = sql.Open("sqlite", address+writerPragmas); err != nil {
		return nil, explain(err)
	}
	db.writer.SetMaxOpenConns(1)
	if db.reader, err = sql.Open("sqlite", address+"&_pragma=query_only(on)"); err != nil {
		return nil, errors.Join(explain(err), db.writer.Close())
	}
	db.reader.SetMaxOpenConns(readers)
	db.reader.SetMaxIdleConns(readers)
	if err = db.migrate(ctx, source); err == nil {
		db.session, err = newSession(ctx, db.writer)
	}
	if err != nil {
		return nil, errors.Join(explain(err), db.reader.Close(), db.writer.Close())
	}
	return db, nil
}

func (db *DB) migrate(ctx context.Context, source fs.FS) error {
	migrations, err := fs.Sub(source, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(goose.DialectSQLite3, db.writer, migrations,
		goose.WithLogger(goose.NopLogger()), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	stored, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if stored > known {
		return ErrNewer
	}
	_, err = provider.Up(ctx)
	return err
}

// Close closes the file.
func (db *DB) Close() error {
	db.commits.turn <- struct{}{}
	defer func() { <-db.commits.turn }()
	db.session.close()
	return errors.Join(db.reader.Close(), db.writer.Close())
}

// Query returns every row of a query. fields lists where in a T the columns go.
func Query[T any](ctx context.Context, db *DB, fields func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := db.reader.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, explain(err)
	}
	defer rows.Close()
	all := []T{}
	for rows.Next() {
		var row T
		if err := rows.Scan(fields(&row)...); err != nil {
			return nil, explain(err)
		}
		all = append(all, row)
	}
	return all, explain(rows.Err())
}

// ErrNoRow is what [QueryOne] returns if nothing matches.
var ErrNoRow = fault.New("not_found", "there is no such record", "check the id")

// QueryOne returns the first row of a query.
func QueryOne[T any](ctx context.Context, db *DB, fields func(*T) []any, query string, args ...any) (row T, err error) {
	rows, err := Query(ctx, db, fields, query, args...)
	switch {
	case err != nil:
		return row, err
	case len(rows) == 0:
		return row, ErrNoRow
	}
	return rows[0], nil
}

// Column is the fields function of a query with one column.
func Column[T any](value *T) []any { return []any{value} }

// explain keeps SQLite's result code, since its message may quote a value.
func explain(err error) error {
	if failure, ok := errors.AsType[*sqlite.Error](err); ok {
		return errDatabase.With("SQLite result code", int64(failure.Code()))
	}
	return err
}
