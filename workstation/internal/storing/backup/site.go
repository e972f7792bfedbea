// Package backup copies a running workstation's state to a folder or S3, puts it back, refuses
// to start a site that has lost it, and moves the catalog between SQLite and PostgreSQL.
// It opens no key, so all
// that it handles stays sealed. docs/guides/backup.md gives the order of the steps.
package backup

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Empty files in the data folder, which keep a workstation from starting on the wrong catalog.
const (
	markRestoring = "restore-unfinished"
	markOnServer  = "catalog-is-on-postgres"
)

var (
	errUnfinished = fault.New("restore_unfinished", "a restore was cut short", "run 'ringfenced restore' again; nothing was lost")
	errNotMoved   = fault.New("catalog_not_moved", "the settings name PostgreSQL, but the catalog is in catalog.db",
		"run 'ringfenced move-catalog --to postgres', or remove [catalog.postgres] from the settings")
	errMoved = fault.New("catalog_moved", "the catalog is on PostgreSQL, but the settings name no server",
		"put [catalog.postgres] back; to leave PostgreSQL, then run 'ringfenced move-catalog --to sqlite'")
	errOwner = fault.New("wrong_user", "the data folder belongs to another user", "run this as the user that the workstation runs as")
)

// A Site is where one workstation keeps its state.
type Site struct {
	audit.Source
	// Dir is the data folder, and Ledger the erasure ledger's.
	Dir, Ledger string
	Catalog     catalog.Place
	Ring1       store.Store
	// Ring1Folder and AuditArchive are set where those are folders.
	Ring1Folder, AuditArchive string
	// Ring2 is nil unless it is the clinic's to back up.
	Ring2 store.Store
	// KeyFiles maps a name in a backup of the keys to where the settings want that file.
	KeyFiles map[string]string
}

func (s Site) path(name string) string { return filepath.Join(s.Dir, name) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func (s Site) mark(name string) error { return durable.WriteFile(s.path(name), nil) }

func (s Site) unmark(name string) error {
	if err := os.RemoveAll(s.path(name)); err != nil {
		return err
	}
	return durable.SyncDir(s.Dir)
}

// checkPlace refuses settings under which a site with a catalog would get an empty one.
func (s Site) checkPlace() error {
	switch inFile := exists(s.Catalog.File); {
	case s.Catalog.OnServer() && inFile:
		return errNotMoved
	case !s.Catalog.OnServer() && !inFile && exists(s.path(markOnServer)):
		return errMoved
	}
	return nil
}

func (s Site) checkReady() error {
	if exists(s.path(markRestoring)) {
		return errUnfinished
	}
	return s.checkPlace()
}

// checkUser keeps a command from leaving files that the workstation could not read.
func (s Site) checkUser() error {
	if info, err := os.Stat(s.Dir); err == nil {
		if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) != os.Geteuid() {
			return errOwner.About(s.Dir)
		}
	}
	return nil
}

func (s Site) openCatalog(ctx context.Context) (*catalog.Catalog, error) {
	rows, err := s.Catalog.Open(ctx, s.Tenant)
	if err != nil || !s.Catalog.OnServer() {
		return rows, err
	}
	if err := s.mark(markOnServer); err != nil {
		return nil, errors.Join(err, rows.Close())
	}
	return rows, nil
}

// sqliteFiles lists the files of a database, the main one last.
func sqliteFiles(path string) []string { return []string{path + "-shm", path + "-wal", path} }

func removeDatabase(path string) error {
	for _, file := range sqliteFiles(path) {
		if err := os.RemoveAll(file); err != nil {
			return err
		}
	}
	return durable.SyncDir(filepath.Dir(path))
}

// setAside moves catalog.db to a new folder. It is whole there before any of it goes.
func (s Site) setAside() (dir string, err error) {
	if dir, err = os.MkdirTemp(s.Dir, "replaced-"); err != nil {
		return "", err
	}
	for _, file := range sqliteFiles(s.Catalog.File)[1:] {
		if err := os.Link(file, filepath.Join(dir, filepath.Base(file))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	if err := errors.Join(durable.SyncDir(dir), durable.SyncDir(s.Dir)); err != nil {
		return "", err
	}
	return dir, removeDatabase(s.Catalog.File)
}

// draft is where a SQLite catalog is made, to appear whole or not at all.
func (s Site) draft() catalog.Place { return catalog.Place{File: s.Catalog.File + ".new"} }

func (s Site) adoptDraft() error {
	// A log that was left without its file would be applied to this one.
	if err := removeDatabase(s.Catalog.File); err != nil {
		return err
	}
	if err := os.Rename(s.draft().File, s.Catalog.File); err != nil {
		return err
	}
	return s.unmark(markOnServer)
}

// copyCatalog opens from as its owner, and so migrates it first.
func (s Site) copyCatalog(ctx context.Context, from, to catalog.Place) (rows int64, err error) {
	source, err := from.Open(ctx, s.Tenant)
	if err != nil {
		return 0, err
	}
	rows, err = source.CopyTo(ctx, to)
	return rows, errors.Join(err, source.Close())
}
