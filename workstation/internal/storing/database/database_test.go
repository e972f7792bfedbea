package database

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/fstest"
)

func migrations(statements ...string) fstest.MapFS {
	files := fstest.MapFS{}
	for i, statement := range statements {
		files["migrations/"+string(rune('1'+i))+"_step.sql"] = &fstest.MapFile{Data: []byte("-- +goose Up\n" + statement)}
	}
	return files
}

const first = "CREATE TABLE numbers (n INTEGER UNIQUE);"

func open(t *testing.T, path string, source fstest.MapFS) *DB {
	db, err := Open(t.Context(), path, source)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestAFailedWriteUndoesItselfAndNoOtherInItsCommit(t *testing.T) {
	db := open(t, filepath.Join(t.TempDir(), "odd ?name#%41.db"), migrations(first))
	var writers sync.WaitGroup
	for n := range 90 {
		writers.Go(func() {
			err := db.Write(t.Context(), func(tx Tx) error {
				if _, err := tx.Exec("INSERT INTO numbers VALUES (?)", n); err != nil || n%3 == 0 {
					return err
				}
				if n%3 == 1 {
					panic("after the insert")
				}
				return io.ErrShortWrite
			})
			if (err == nil) != (n%3 == 0) {
				t.Errorf("write %d: %v", n, err)
			}
		})
	}
	writers.Wait()
	got, err := Query(t.Context(), db, Column[int], "SELECT n FROM numbers")
	if err != nil || len(got) != 30 || slices.ContainsFunc(got, func(n int) bool { return n%3 != 0 }) {
		t.Errorf("stored %v: %v", got, err)
	}
	if synchronous, _ := QueryOne(t.Context(), db, Column[int], "PRAGMA synchronous"); synchronous != 2 {
		t.Errorf("synchronous = %d, want 2 (full)", synchronous)
	}
}

func TestMigrationsGoForwardOnly(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	open(t, path, migrations(first))
	newer := open(t, path, migrations(first, "INSERT INTO numbers VALUES (7);"))
	if got, err := QueryOne(t.Context(), newer, Column[int], "SELECT n FROM numbers"); got != 7 {
		t.Errorf("got %d, %v", got, err)
	}
	if _, err := Open(t.Context(), path, migrations(first)); !errors.Is(err, ErrNewer) {
		t.Errorf("the older release: %v", err)
	}
}
