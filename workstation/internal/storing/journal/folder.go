// Package journal keeps what each commit changed in the catalog, in a folder that a restore leaves alone.
// A restored catalog replays it, and so loses no capture and no decision. docs/internals/recovery.md explains it.
package journal

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	version          = 1
	entriesPerFolder = 4096
)

var (
	errDamaged = fault.New("journal_damaged", "an entry of the journal is damaged", "check the disk that holds erasure_ledger")
	errNewer   = fault.New("journal_newer", "the journal was written by a newer Ringfence", "run that release or a later one")
	errWrite   = fault.New("journal_write", "cannot write the journal, so nothing was changed",
		"check that the folder of erasure_ledger, or else the data folder, has room and can be written")
)

// A Folder has a file for each entry, named by its position.
type Folder string

// In returns the journal that lies with an erasure ledger.
func In(ledger string) Folder { return Folder(filepath.Join(ledger, "journal")) }

// A File is an entry as it is stored. What a backup needs is in the clear.
type File struct {
	Version int `json:"version"`
	catalog.Head
	// Objects are the Ring 1 objects that it gives to captures, recordings apart.
	Objects []rings.ID `json:"objects,omitempty"`
	// Removes says that it takes captures or patients away.
	Removes bool   `json:"removes,omitempty"`
	Sealed  []byte `json:"sealed"`
}

// Path returns where the entry at a position is.
func (f Folder) Path(position int64) string {
	return filepath.Join(string(f), strconv.FormatInt(position/entriesPerFolder, 10), strconv.FormatInt(position, 10))
}

// Read returns an entry. For one that is not there, the error matches [fs.ErrNotExist].
func (f Folder) Read(position int64) (File, error) {
	text, err := os.ReadFile(f.Path(position))
	if err != nil {
		return File{}, err
	}
	return parse(text, position)
}

func parse(text []byte, position int64) (file File, err error) {
	if err = json.Unmarshal(text, &file); file.Version > version {
		return file, errNewer
	}
	if err != nil || file.Version != version || file.Position != position {
		return file, errDamaged.With("entry", position)
	}
	return file, nil
}

// Has reports whether the journal is of the history that led to head.
func (f Folder) Has(head catalog.Head) bool {
	file, err := f.Read(head.Position)
	return err == nil && file.Head == head
}

// After returns the positions above one, in order.
func (f Folder) After(position int64) (later []int64, err error) {
	folders, err := numbersIn(string(f), position/entriesPerFolder-1)
	for _, folder := range folders {
		var found []int64
		if found, err = numbersIn(filepath.Dir(f.Path(folder*entriesPerFolder)), position); err != nil {
			break
		}
		later = append(later, found...)
	}
	return later, fault.Wrap(err, "list the journal")
}

func numbersIn(dir string, above int64) (numbers []int64, err error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if number, err := strconv.ParseInt(entry.Name(), 10, 64); err == nil && number > above {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func (f Folder) write(file File) (undo func(), err error) {
	path := f.Path(file.Position)
	undo = func() { _ = os.Remove(path) } // if it stays, the next entry replaces it
	text, err := json.Marshal(file)
	if err == nil {
		err = durable.MkdirAll(filepath.Dir(path))
	}
	if err == nil {
		err = durable.WriteFile(path, text)
	}
	if err != nil {
		undo()
		return nil, errWrite.Because(err)
	}
	return undo, nil
}
