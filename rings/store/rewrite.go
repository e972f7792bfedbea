package store

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/rings"
)

// Rewrite puts what change makes of an object in its place, in one step. It is for a change of key alone: readers must find the same in both.
// If the object is deleted meanwhile it gives [ErrNotFound] and stores nothing, even if the id has been written again.
func (f *Folder) Rewrite(ctx context.Context, ref rings.Ref, change func([]byte) ([]byte, error)) error {
	path, err := f.path(ctx, ref)
	if err != nil {
		return err
	}
	// While it is open, no other file can have its inode.
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return ErrNotFound
	} else if err != nil {
		return folderError(err)
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	read, statErr := file.Stat()
	if err = cmp.Or(err, statErr); err != nil {
		return folderError(err)
	}
	if content, err = change(content); err != nil {
		return err
	}
	bucket, err := os.Open(filepath.Dir(path))
	if err != nil {
		return folderError(err)
	}
	defer bucket.Close()
	if err := syscall.Flock(int(bucket.Fd()), syscall.LOCK_EX); err != nil {
		return folderError(err)
	}
	now, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(read, now) {
		return ErrNotFound
	} else if err != nil {
		return folderError(err)
	}
	return folderError(durable.ReplaceSole(path, content))
}

// keepRewritesOut lasts until bucket is closed. Where folders cannot be locked, no rewrite can be made either.
func keepRewritesOut(bucket *os.File) error {
	if err := syscall.Flock(int(bucket.Fd()), syscall.LOCK_SH); !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, syscall.ENOLCK) {
		return err
	}
	return nil
}

// removeWhole removes an object, with the copy that a crash in [Folder.Rewrite] may have left.
func removeWhole(path string, remove func(string) error) error {
	bucket, err := os.Open(filepath.Dir(path))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer bucket.Close()
	if err := keepRewritesOut(bucket); err != nil {
		return err
	}
	for _, name := range []string{durable.SolePartial(path), path} {
		if err := remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
