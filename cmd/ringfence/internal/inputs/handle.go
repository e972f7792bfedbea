package inputs

import (
	"io"
	"os"
	"sync"
	"syscall"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
)

// A handle is a file that is open only while some input is being read from it, since a folder may have more files than a process may open.
type handle struct {
	path string

	mu    sync.Mutex
	file  *os.File
	users int
}

func (h *handle) hold() (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.users == 0 {
		// Without O_NONBLOCK, Go spends four more system calls on finding that it cannot poll a file.
		if h.file, err = os.OpenFile(h.path, os.O_RDONLY|syscall.O_NONBLOCK, 0); err != nil {
			return dicom.ErrSource.Because(err)
		}
	}
	h.users++
	return nil
}

func (h *handle) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.users--; h.users == 0 {
		_ = h.file.Close() // nothing was written
		h.file = nil
	}
}

// ReadAt may be called only while the file is held.
func (h *handle) ReadAt(p []byte, offset int64) (int, error) { return h.file.ReadAt(p, offset) }

func (h *handle) whole() (io.ReaderAt, int64, error) {
	info, err := h.file.Stat()
	if err != nil {
		return nil, 0, dicom.ErrSource.Because(err)
	}
	return h.file, info.Size(), nil
}
