package journal

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// A Mark is an empty file in the data folder, which says what a restore has left to do.
type Mark string

const (
	// Behind says that the catalog has been behind the stores, which have yet to be brought in line with it.
	Behind Mark = "catalog-was-restored"
	// Lost says that the journal does not lead from the catalog to the present, so Ring 2's copy of the decisions must be read.
	Lost Mark = "journal-was-lost"
	// CopyLost says that Ring 2 has gone back too, so only a person can tell what was decided.
	CopyLost Mark = "ring2-was-lost"
	// Strays says that Ring 2 may hold records of captures that the catalog will never learn of.
	Strays Mark = "ring2-to-search"
)

// Set puts the mark on stable storage.
func (m Mark) Set(dataDir string) error {
	return fault.Wrap(durable.WriteFile(filepath.Join(dataDir, string(m)), nil), "write to the data folder")
}

// IsSet is true in doubt.
func (m Mark) IsSet(dataDir string) bool {
	_, err := os.Lstat(filepath.Join(dataDir, string(m)))
	return !errors.Is(err, fs.ErrNotExist)
}

// Clear removes the mark, if it is there.
func (m Mark) Clear(dataDir string) error {
	if !m.IsSet(dataDir) {
		return nil
	}
	return fault.Wrap(cmp.Or(os.Remove(filepath.Join(dataDir, string(m))), durable.SyncDir(dataDir)), "write to the data folder")
}

// MarkLost sets all that follows from a journal that cannot be relied on.
func MarkLost(dataDir string) error { return cmp.Or(Strays.Set(dataDir), Lost.Set(dataDir)) }
