package durable

import (
	"errors"
	"io"
	"os"
	"syscall"

	"github.com/ringfence/ringfence/internal/fault"
)

// ErrLocked reports a folder that another process is using.
var ErrLocked = fault.New("folder_in_use", "another Ringfence process is using this data folder",
	"stop that process, or choose another folder")

// Lock claims dir until the result is closed or the process dies.
func Lock(dir string) (io.Closer, error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, fault.Wrap(err, "open the data folder")
	}
	if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = folder.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrLocked.About(dir)
		}
		return nil, fault.Wrap(err, "lock the data folder")
	}
	return folder, nil
}
