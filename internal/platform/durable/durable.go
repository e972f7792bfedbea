// Package durable writes files that are whole or absent after a crash, and on
// stable storage once the call returns.
package durable

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const partialPrefix = ".partial-"

// Create writes a new file with mode 0600. If path exists it is left as it is,
// and the error matches [fs.ErrExist].
func Create(path string, write func(io.Writer) error) error {
	return commit(path, write, func(partial string) error {
		// Unlike a rename, a link refuses to replace.
		err := os.Link(partial, path)
		if errors.Is(err, fs.ErrExist) {
			// Whoever made it may have died before syncing the folder.
			return errors.Join(err, SyncDir(filepath.Dir(path)))
		}
		return err
	})
}

// Replace writes a file with mode 0600, in place of any that is there.
func Replace(path string, write func(io.Writer) error) error {
	return commit(path, write, func(partial string) error { return os.Rename(partial, path) })
}

// WriteFile is [Replace] for bytes in hand.
func WriteFile(path string, data []byte) error {
	return Replace(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// SolePartial is the one file that a crash in [ReplaceSole] can leave.
func SolePartial(path string) string {
	return filepath.Join(filepath.Dir(path), partialPrefix+filepath.Base(path))
}

// ReplaceSole is [WriteFile] for a caller who keeps other writers out, and must be able to find every copy of the data.
func ReplaceSole(path string, data []byte) error {
	file, err := os.OpenFile(SolePartial(path), os.O_WRONLY|os.O_CREATE|os.O_TRUNC|syscall.O_NOFOLLOW, 0o600)
	if err != nil {
		return err
	}
	return finish(file, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}, func(partial string) error { return os.Rename(partial, path) })
}

func commit(path string, write func(io.Writer) error, publish func(partial string) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), partialPrefix+"*")
	if err != nil {
		return err
	}
	return finish(file, write, publish)
}

func finish(file *os.File, write func(io.Writer) error, publish func(partial string) error) error {
	dir := filepath.Dir(file.Name())
	defer os.Remove(file.Name()) //nolint:errcheck // After a rename the name is gone.
	defer file.Close()
	if err := cmp.Or(write(file), Step(Write, file.Name())); err != nil {
		return err
	}
	if err := cmp.Or(Step(Sync, file.Name()), file.Sync()); err != nil {
		return err
	}
	if err := file.Close(); err != nil {
		return err
	}
	if err := publish(file.Name()); err != nil {
		return err
	}
	return SyncDir(dir)
}

// MkdirAll makes dir and any missing parents, with mode 0700.
func MkdirAll(dir string) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MkdirAll(parent); err != nil {
			return err
		}
	}
	// MkdirAll rather than Mkdir: another writer may have just made it.
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return SyncDir(parent)
}

// Sweep removes from dir the partial files that a crash left behind. It spares
// those written to within idle, which may belong to a live writer.
func Sweep(dir string, idle time.Duration) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), partialPrefix) {
			continue
		}
		if info, err := entry.Info(); err != nil || idle > 0 && time.Since(info.ModTime()) < idle {
			continue
		}
		if err := os.Remove(filepath.Join(dir, entry.Name())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
