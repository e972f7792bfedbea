package tracefile

import (
	"errors"
	"io"
	"math"
	"os"
	"syscall"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	errOpen  = fault.New("trace_file", "cannot open the trace", "name a file in a folder that exists and that this user may write to")
	errInUse = fault.New("trace_in_use", "another run is writing to the trace", "wait for it, or name another file")
)

// A File is a trace on disk, which only grows.
type File struct {
	*Writer
	file  *os.File
	start int64
}

// Open makes the file if need be, and claims it until it is closed.
func Open(path string) (*File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, errOpen.About(path).Because(err)
	}
	f := &File{file: file}
	if err := f.resume(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return f, nil
}

func (f *File) resume() (err error) {
	if errors.Is(syscall.Flock(int(f.file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		return errInUse
	}
	if f.start, err = f.file.Seek(0, io.SeekEnd); err != nil {
		return errOpen.Because(err)
	}
	if f.start > 0 {
		first, last := make([]byte, len(headerStart)), []byte{0}
		if _, err := f.file.ReadAt(first, 0); err != nil || string(first) != headerStart {
			return ErrNotTrace
		}
		if _, err = f.file.ReadAt(last, f.start-1); err == nil && last[0] != '\n' {
			_, err = f.file.WriteString("\n") // ends the line that a crash cut short
			f.start++
		}
		if err != nil {
			return errOpen.Because(err)
		}
	}
	f.Writer, err = NewWriter(f.file)
	return err
}

// Appended returns what has been stored since [Open], which is a trace in itself.
func (f *File) Appended() io.Reader {
	return io.NewSectionReader(f.file, f.start, math.MaxInt64-f.start)
}

// Close puts the trace on stable storage.
func (f *File) Close() error {
	return fault.Wrap(errors.Join(f.file.Sync(), f.file.Close()), "store the trace")
}
