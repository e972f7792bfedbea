package durable

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// A Batch makes files that share their syncs. None has its name before Commit. It is not safe for concurrent use.
type Batch struct {
	staged []stagedFile
	// dirs are the folders whose entries change.
	dirs []string
}

type stagedFile struct {
	*os.File
	path string
}

// Create is like the function, but the file is in place only once [Batch.Commit] has returned.
func (b *Batch) Create(path string, write func(io.Writer) error) error {
	if _, err := os.Lstat(path); err == nil {
		return fs.ErrExist
	}
	file, err := os.CreateTemp(filepath.Dir(path), partialPrefix+"*")
	if err != nil {
		return err
	}
	if err := write(file); err != nil {
		stagedFile{File: file}.discard()
		return err
	}
	b.staged = append(b.staged, stagedFile{file, path})
	b.touch(path)
	return nil
}

// Remove deletes a file, for good once [Batch.Commit] has returned. One that is not there is no error.
func (b *Batch) Remove(path string) error {
	err := os.Remove(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	b.touch(path)
	return err
}

func (b *Batch) touch(path string) {
	if dir := filepath.Dir(path); !slices.Contains(b.dirs, dir) {
		b.dirs = append(b.dirs, dir)
	}
}

// Commit puts every file on stable storage under its name. After an error, some may be.
func (b *Batch) Commit() error {
	if err := b.syncContents(); err != nil {
		return err
	}
	for _, file := range b.staged {
		if err := os.Link(file.Name(), file.path); err != nil {
			return err
		}
	}
	b.Discard()
	for _, dir := range b.dirs {
		if err := SyncDir(dir); err != nil {
			return err
		}
	}
	return nil
}

// sharedFrom is how many files are worth a sync of their whole file system, which also waits for everyone else's writes.
const sharedFrom = 4

func (b *Batch) syncContents() error {
	for _, file := range b.staged {
		if err := cmp.Or(Step(Write, file.Name()), Step(Sync, file.Name())); err != nil {
			return err
		}
	}
	if len(b.staged) >= sharedFrom && len(b.dirs) == 1 {
		// The first was open before any was written, so the system reports the failures of all through it.
		if done, err := syncFileSystem(b.staged[0].File, b.dirs[0]); done {
			return err
		}
	}
	for _, file := range b.staged {
		if err := file.Sync(); err != nil {
			return err
		}
	}
	return nil
}

// Discard removes the files that have no name yet.
func (b *Batch) Discard() {
	for _, file := range b.staged {
		file.discard()
	}
	b.staged = nil
}

func (f stagedFile) discard() {
	// A sync has reported what matters, and Sweep takes what is left.
	_, _ = f.Close(), os.Remove(f.Name())
}
