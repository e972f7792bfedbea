package watch

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
)

var (
	errChanging   = fault.New("file_changing", "the file is still being written", "nothing needs doing: it is captured once it stops changing")
	errUnreadable = fault.New("file_unreadable", "a file or subfolder cannot be read",
		"let this user read it, or move it out of the watched folder")
	errUndeletable = fault.New("file_undeletable", "a file is captured, but cannot be deleted",
		"let this user write to the watched folder, or turn watch.delete off")
	errNotPlain = fault.New("not_a_plain_file", "an entry is a pipe, a device, or a link to a folder or to nothing",
		"move it out of the watched folder")
)

// A stamp stands for one file in one state. It hashes the inode and the
// nanosecond times along with the path, so a guessed name cannot be checked
// against it without the file itself.
type stamp [16]byte

func stampOf(path string, stat *unix.Stat_t) stamp {
	// The change time catches a rewrite that kept the size and restored the date.
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %d %d %s", stat.Ino, stat.Size, stat.Mtim.Nano(), stat.Ctim.Nano(), path))
	return stamp(sum[:len(stamp{})])
}

// stampOfPath is for what could not be looked at. It is never stored.
func stampOfPath(path string) stamp { return stampOf(path, &unix.Stat_t{}) }

type file struct {
	path  phi.Text
	stamp stamp
}

func inspect(path phi.Text) (file, error) {
	var stat unix.Stat_t
	switch err := unix.Stat(path.Reveal(), &stat); {
	case errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ELOOP):
		return file{}, errNotPlain
	case err != nil:
		return file{}, errUnreadable.Because(err)
	case stat.Mode&unix.S_IFMT != unix.S_IFREG:
		return file{}, errNotPlain
	case stat.Size > wire.MaxCaptureBytes:
		return file{}, spool.ErrTooLarge
	}
	return file{path, stampOf(path.Reveal(), &stat)}, nil
}

func (f file) capture(ctx context.Context, capture func(context.Context, io.Reader) error) error {
	// Without O_NONBLOCK, a pipe that took the file's place would hang the open.
	opened, err := os.OpenFile(f.path.Reveal(), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return errChanging
	}
	if err != nil {
		return errUnreadable.Because(err)
	}
	defer opened.Close()
	if hasWriter(opened) {
		return errChanging
	}
	return capture(ctx, unchanged{f, opened})
}

// remove deletes a captured file, unless it has changed since.
func (f file) remove() error {
	if now, err := inspect(f.path); err != nil || now.stamp != f.stamp {
		return nil
	}
	if err := os.Remove(f.path.Reveal()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errUndeletable.Because(err)
	}
	return nil
}

// unchanged reads a file, and fails at its end if it is no longer as it was found.
type unchanged struct {
	file
	opened *os.File
}

func (u unchanged) Read(p []byte) (int, error) {
	n, err := u.opened.Read(p)
	switch {
	case err == nil:
		return n, nil
	case !errors.Is(err, io.EOF):
		return n, errUnreadable.Because(err)
	}
	// If the file is gone, what we have read is the only copy, so it is kept.
	if now, err := inspect(u.path); err == nil && now.stamp != u.stamp {
		return n, errChanging
	}
	return n, io.EOF
}
