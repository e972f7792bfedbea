package dicom

import (
	"bytes"
	"errors"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/vector"
)

// A Bulk is a value that stays in its source.
type Bulk struct {
	Source         io.ReaderAt
	Offset, Length int64
	BigEndian      bool
	// unknown marks pixels whose syntax does not tell us how to read them.
	unknown bool
}

// Encapsulated is pixel data in fragments, as compressed syntaxes store it.
type Encapsulated struct {
	Fragments []Bulk
	// FrameStarts holds the index of each frame's first fragment, or nothing
	// if the file has no usable offset table.
	FrameStarts []int
}

// IsPHI implements phi.Marker.
func (Bulk) IsPHI() {}

// BulkOf returns a reference to bytes in memory.
func BulkOf(value []byte) Bulk {
	return Bulk{Source: bytes.NewReader(value), Length: int64(len(value))}
}

// Data returns the value of a binary element, wherever it is held.
func (e *Element) Data() Bulk {
	if e.Bulk != nil {
		return *e.Bulk
	}
	return BulkOf(e.Value)
}

// Slice returns the length bytes of b that start at offset.
func (b Bulk) Slice(offset, length int64) Bulk {
	b.Offset, b.Length = b.Offset+offset, length
	return b
}

// Open returns a reader of the value. A failure of the source is an [ErrSource].
func (b Bulk) Open() *io.SectionReader {
	return io.NewSectionReader(strictSource{b.Source}, b.Offset, b.Length)
}

// Map returns b as it is after change has altered its words in place. Change
// is given whole words of wordSize bytes, as they are read.
func (b Bulk) Map(wordSize int, change func(words []byte)) Bulk {
	return Bulk{Source: mappedSource{b, int64(wordSize), change}, Length: b.Length, BigEndian: b.BigEndian}
}

func (b Bulk) swapped(wordSize int) Bulk {
	swapped := b.Map(wordSize, func(words []byte) { vector.SwapBytes(words, wordSize) })
	swapped.BigEndian = !b.BigEndian
	return swapped
}

type mappedSource struct {
	bulk     Bulk
	wordSize int64
	change   func([]byte)
}

func (m mappedSource) ReadAt(p []byte, offset int64) (int, error) {
	start, end := offset-offset%m.wordSize, offset+int64(len(p))
	end = min(m.bulk.Length, end+(m.wordSize-end%m.wordSize)%m.wordSize)
	words := p
	if start != offset || end-start != int64(len(p)) {
		words = make([]byte, end-start)
	}
	if err := readFull(m.bulk.Source, words, m.bulk.Offset+start); err != nil {
		return 0, err
	}
	m.change(words[:int64(len(words))/m.wordSize*m.wordSize])
	return copy(p, words[offset-start:]), nil
}

// A strictSource is only asked for bytes that exist, so any short read is a fault.
type strictSource struct{ io.ReaderAt }

func (s strictSource) ReadAt(p []byte, offset int64) (int, error) {
	if err := readFull(s.ReaderAt, p, offset); err != nil {
		return 0, err
	}
	return len(p), nil
}

func readFull(source io.ReaderAt, p []byte, offset int64) error {
	n, err := source.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case IsBadInput(err) || errors.Is(err, ErrSource):
		return err // from a source that is layered on another, and has judged already
	case err == nil || errors.Is(err, io.EOF):
		err = io.ErrUnexpectedEOF
	}
	return ErrSource.With("offset", offset+int64(n)).Because(err)
}
