// Package replay gives random access to a stream that can only be read from
// its start, such as deflated data, without a temporary file.
package replay

import (
	"io"
	"sync"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	// history is how far a read may step back without starting the stream again.
	history = 1 << 20
	step    = 64 << 10
	// maxRestarts bounds the work that a file with scattered contents can cause.
	maxRestarts = 64
)

// ErrScattered reports a stream that had to be started again too often.
var ErrScattered = fault.New("too_scattered", "the compressed data is read out of order too often",
	"unpack or inflate the file first")

// A Reader is cheap while reads move forward. It is safe for concurrent use.
type Reader struct {
	open func() (io.Reader, error)
	size int64

	mu       sync.Mutex
	stream   io.Reader
	restarts int
	start    int64 // the stream offset of recent[0]
	recent   []byte
}

// New returns a reader of the size bytes that each stream from open yields.
func New(size int64, open func() (io.Reader, error)) *Reader {
	return &Reader{open: open, size: size}
}

// ReadAt implements [io.ReaderAt].
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stream == nil || offset < r.start {
		if err := r.restart(); err != nil {
			return 0, err
		}
	}
	n := 0
	for n < len(p) {
		at := offset + int64(n)
		if at >= r.size {
			return n, io.EOF
		}
		if at < r.start+int64(len(r.recent)) {
			n += copy(p[n:], r.recent[at-r.start:])
		} else if err := r.advance(); err != nil {
			r.stream = nil
			return n, err
		}
	}
	return n, nil
}

func (r *Reader) restart() (err error) {
	if r.restarts++; r.restarts > maxRestarts {
		return ErrScattered
	}
	if r.recent == nil {
		r.recent = make([]byte, min(r.size, 2*history))
	}
	r.start, r.recent = 0, r.recent[:0]
	r.stream, err = r.open()
	return err
}

func (r *Reader) advance() error {
	if len(r.recent) == cap(r.recent) {
		dropped := len(r.recent) - history
		r.start += int64(dropped)
		r.recent = r.recent[:copy(r.recent, r.recent[dropped:])]
	}
	held := len(r.recent)
	wanted := min(step, int64(cap(r.recent)-held), r.size-r.start-int64(held))
	n, err := io.ReadFull(r.stream, r.recent[held:held+int(wanted)])
	r.recent = r.recent[:held+n]
	return err
}
