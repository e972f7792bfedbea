package durable

import (
	"errors"
	"io"
	"os"
	"syscall"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// ErrLocked reports a folder that another process is using.
var ErrLocked = fault.New("folder_in_use", "another Ringfence process is using this data folder",
	"stop that process, or choose another folder")

var errFolder = fault.New("data_folder", "cannot use the data folder", "choose a folder that this user may write to")

// Lock makes dir if need be, and claims it until the result is closed or the process dies.
func Lock(dir string) (io.Closer, error) {
	if err := MkdirAll(dir); err != nil {
		return nil, errFolder.About(dir).Because(err)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, errFolder.About(dir).Because(err)
	}
	if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = folder.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrLocked.About(dir)
		}
		return nil, errFolder.About(dir).Because(err)
	}
	return folder, nil
}
