// Package database opens a SQLite file or a PostgreSQL schema with its migrations,
// and commits concurrent writes together, so that they share the cost of one sync.
//
// Queries are written for SQLite. They must suit PostgreSQL too, apart from
// the forms in translate.go. A flag is an integer in both.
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

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/postgres"
)

// temp_store keeps sorts off the disk, and secure_delete zeroes what is deleted.
const pragmas = "_pragma=busy_timeout(10000)&_pragma=journal_mode(wal)&_pragma=synchronous(full)" +
	"&_pragma=foreign_keys(on)&_pragma=temp_store(memory)&_pragma=secure_delete(on)"

// Random ids scatter writes over an index. A cache of 8 MB, which takes twice that in memory, keeps their
// upper pages at hand, and a log of 64 MB lets many changes of a page reach the file as one.
const writerPragmas = "&_txlock=immediate&_pragma=cache_size(-8192)&_pragma=wal_autocheckpoint(16384)"

// Each commit empties the readers' caches, so a large one would only hold memory.
const readerPragmas = "&_pragma=query_only(on)&_pragma=cache_size(-512)"

const readers = 8

var (
	errDatabase = fault.New("database", "a database operation failed",
		"check that the data folder's disk has room and can be written")
	errFull = fault.New("disk_full", "the data folder's disk is full, so nothing was changed", "free some space; the workstation then goes on by itself")
	// ErrCorrupt reports a file that SQLite cannot read.
	ErrCorrupt = fault.New("database_corrupt", "a database file is corrupt",
		"restore it with 'ringfenced restore': give --replace for catalog.db; for keys.db, move it away and give --keys")
	errNotCurrent = fault.New("database_not_current", "the database is missing, damaged or of an older release",
		"check the settings, and start the workstation once with this release")
	// ErrNewer reports a database that a later release has migrated.
	ErrNewer = fault.New("database_newer", "the database was written by a newer Ringfence", "run that release or a later one")
)

// A DB is safe for concurrent use.
type DB struct {
	reader *sql.DB
	path   string // of a SQLite file
	// words is nil for SQLite.
	words *translator
	// prepared are the readers' statements, which closing the pool ends.
	prepared *statements

	// These are unset for a visitor.
	writer  *sql.DB
	commits commitQueue
	session *session
}

func newDB(reader *sql.DB, words *translator) *DB {
	reader.SetMaxOpenConns(readers)
	reader.SetMaxIdleConns(readers)
	return &DB{reader: reader, words: words, commits: commitQueue{turn: make(chan struct{}, 1)}}
}

// Open makes a SQLite file if need be, and applies the migrations in the folder "migrations" of source.
func Open(ctx context.Context, path string, source fs.FS) (*DB, error) {
	// SQLite would make the file readable by all.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err == nil {
		err = errors.Join(file.Close(), durable.SyncDir(filepath.Dir(path)))
	}
	if err != nil {
		return nil, errDatabase.About(path).Because(err)
	}
	db, err := openReader(path)
	if err != nil {
		return nil, err
	}
	if db.writer, err = sql.Open("sqlite", addressOf(path)+writerPragmas); err == nil {
		db.writer.SetMaxOpenConns(1)
		err = db.migrate(ctx, source)
	}
	writing := &session{pool: db.writer, prepared: newStatements()}
	if err == nil {
		err = writing.connect(ctx)
	}
	if err != nil {
		return nil, errors.Join(db.explain(err), db.Close())
	}
	db.session = writing
	return db, nil
}

// Visit opens a SQLite file for reading alone, beside any process that owns it. It migrates nothing.
func Visit(ctx context.Context, path string, source fs.FS) (*DB, error) {
	if _, err := os.Stat(path); err != nil {
		return nil, errNotCurrent.About(path).Because(err)
	}
	db, err := openReader(path)
	if err != nil {
		return nil, err
	}
	return db.ifCurrent(ctx, source)
}

func addressOf(path string) string {
	return "file:" + (&url.URL{Path: path}).EscapedPath() + "?" + pragmas
}

func openReader(path string) (*DB, error) {
	reader, err := sql.Open("sqlite", addressOf(path)+readerPragmas)
	if err != nil {
		return nil, errDatabase.Because(err)
	}
	db := newDB(reader, nil)
	db.path, db.prepared = path, newStatements()
	return db, nil
}

func (db *DB) migrator(pool *sql.DB, source fs.FS) (*goose.Provider, error) {
	dialect, folder := goose.DialectSQLite3, "migrations"
	if db.words != nil {
		dialect, folder = goose.DialectPostgres, "postgres"
	}
	migrations, err := fs.Sub(source, folder)
	if err != nil {
		return nil, err
	}
	return goose.NewProvider(dialect, pool, migrations, goose.WithLogger(goose.NopLogger()), goose.WithDisableGlobalRegistry(true))
}

func (db *DB) migrate(ctx context.Context, source fs.FS) error {
	provider, err := db.migrator(db.writer, source)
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

// ifCurrent returns db if it has just the migrations of source, and closes it otherwise.
func (db *DB) ifCurrent(ctx context.Context, source fs.FS) (*DB, error) {
	provider, err := db.migrator(db.reader, source)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	known := provider.ListSources()
	// Not through the provider, which would make its table.
	stored, err := QueryOne(ctx, db, Column[int64], `SELECT max(version_id) FROM goose_db_version`)
	switch latest := known[len(known)-1].Version; {
	case stored == latest:
		return db, nil
	case stored > latest:
		err = ErrNewer
	case !errors.Is(err, postgres.ErrUnreachable) && !errors.Is(err, ErrCorrupt):
		err = errNotCurrent.Because(err)
	}
	return nil, errors.Join(err, db.Close())
}

// Close closes the file or the connections.
func (db *DB) Close() error {
	db.commits.turn <- struct{}{}
	defer func() { <-db.commits.turn }()
	if db.session != nil {
		db.session.close()
	}
	if db.writer == nil {
		return db.reader.Close()
	}
	return errors.Join(db.reader.Close(), db.writer.Close())
}

// Query returns every row of a query. fields lists where in a T the columns go.
func Query[T any](ctx context.Context, db *DB, fields func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := db.query(ctx, query, args)
	if err != nil {
		return nil, db.explain(err)
	}
	defer rows.Close()
	all := []T{}
	for rows.Next() {
		var row T
		if err := rows.Scan(fields(&row)...); err != nil {
			return nil, db.explain(err)
		}
		all = append(all, row)
	}
	return all, db.explain(rows.Err())
}

func (db *DB) query(ctx context.Context, text string, args []any) (*sql.Rows, error) {
	if statement := db.prepared.kept(ctx, db.reader, text); statement != nil { //nolint:sqlclosecheck // It is kept.
		return statement.QueryContext(ctx, args...)
	}
	text, args = db.words.bind(text, args)
	return db.reader.QueryContext(ctx, text, args...)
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

// Some of SQLite's primary result codes.
const (
	sqliteCorrupt      = 11
	sqliteFull         = 13
	sqliteConstraint   = 19
	sqliteNotADatabase = 26
	primaryBits        = 0xFF
)

func resultCode(err error) int {
	if failure, ok := errors.AsType[*sqlite.Error](err); ok {
		return failure.Code()
	}
	return 0
}

// Check reads every page of a SQLite file, and returns [ErrCorrupt] or nil. A server checks its own.
func (db *DB) Check(ctx context.Context) error {
	if db.words != nil {
		return nil
	}
	verdict, err := QueryOne(ctx, db, Column[string], `PRAGMA quick_check(1)`)
	if err == nil && verdict != "ok" {
		return ErrCorrupt.About(db.path)
	}
	return err
}

// explain keeps SQLite's result code, since its message may quote a value.
func (db *DB) explain(err error) error {
	switch code := resultCode(err); code & primaryBits {
	case 0:
	case sqliteCorrupt, sqliteNotADatabase:
		return ErrCorrupt.About(db.path)
	case sqliteFull:
		return errFull
	default:
		return errDatabase.With("SQLite result code", int64(code))
	}
	if db.words != nil {
		return postgres.Explain(err)
	}
	return err
}
