package dicom

import "io"

const (
	windowSize = 16 << 10
	arenaSize  = 4 << 10
)

// A window reads a source through one buffer, and skips without reading.
type window struct {
	source       io.ReaderAt
	size, offset int64
	start        int64 // the source offset of held[0]
	held         []byte
	buffer       [windowSize]byte
	// arena is where short values are copied to, to save an allocation each.
	arena []byte
}

func (w *window) reset(source io.ReaderAt, size int64) {
	w.source, w.size, w.offset, w.start, w.held, w.arena = source, size, 0, 0, nil, nil
}

// peek returns the next n bytes, or as many as remain. They are good until the next call.
func (w *window) peek(n int) ([]byte, error) {
	end := min(w.offset+int64(n), w.size)
	if w.offset < w.start || end > w.start+int64(len(w.held)) {
		w.start, w.held = w.offset, nil
		fresh := w.buffer[:min(windowSize, w.size-w.offset)]
		if err := readFull(w.source, fresh, w.offset); err != nil {
			return nil, err
		}
		w.held = fresh
	}
	return w.held[w.offset-w.start : end-w.start], nil
}

// take returns a copy of the next n bytes, which must exist, and moves past them.
func (w *window) take(n int) ([]byte, error) {
	if n == 0 {
		return nil, nil
	}
	if n > arenaSize/4 {
		value := make([]byte, n)
		w.offset += int64(n)
		return value, readFull(w.source, value, w.offset-int64(n))
	}
	next, err := w.peek(n)
	if err != nil {
		return nil, err
	}
	if len(w.arena) < n {
		w.arena = make([]byte, arenaSize)
	}
	value := w.arena[:n:n]
	w.arena = w.arena[copy(value, next):]
	w.offset += int64(n)
	return value, nil
}

// skip returns a reference to the next n bytes, and moves past them.
func (w *window) skip(n int64) Bulk {
	w.offset += n
	return Bulk{Source: w.source, Offset: w.offset - n, Length: n}
}

// skipZeros moves to end, and reports whether all bytes on the way were zero.
func (w *window) skipZeros(end int64) (bool, error) {
	for w.offset < end {
		next, err := w.peek(int(min(windowSize, end-w.offset)))
		if err != nil {
			return false, err
		}
		for _, b := range next {
			if b != 0 {
				return false, nil
			}
		}
		w.offset += int64(len(next))
	}
	return true, nil
}
