// Package codestream blanks the comments and application data inside JPEG,
// JPEG-LS and JPEG 2000 frames. It decodes nothing and moves nothing, so offset
// tables and the lengths inside a frame stay true.
package codestream

import (
	"bytes"
	"errors"
	"io"
	"sort"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// maxBlanks bounds the memory that a stream of tiny segments can take.
const maxBlanks = 1 << 20

// ErrOpaque reports frames that could not be followed to their end.
var ErrOpaque = fault.New("opaque_stream", "the compressed frames cannot be inspected", "")

// A blank replaces the bytes from start to end with head, and then with fill.
type blank struct {
	start, end int64
	head       string
	fill       byte
}

// Clean replaces the fragments of pixels with cleaned ones, and returns the
// number of places that it blanked. With [ErrOpaque], it has cleaned every frame
// as far as it could follow it.
func Clean(pixels *dicom.Encapsulated) (int, error) {
	s := newStream(pixels.Fragments)
	var opaque error
	for s.at < s.size {
		start := s.at
		err := s.frame()
		if errors.Is(err, ErrOpaque) {
			opaque, s.at = err, max(s.at, start+1) // or the same frame would be found again
		} else if err != nil {
			return 0, err
		}
		// A frame starts with a fragment. What lies before the next is no part of the image.
		end := s.at
		if err := s.seekFrame(); err != nil {
			return 0, err
		}
		if err == nil {
			if err := s.blankUnlessPadding(end, s.at); err != nil {
				return 0, err
			}
		}
	}
	if len(s.blanks) > maxBlanks {
		opaque = ErrOpaque
	}
	if len(s.blanks) > 0 {
		cleaned := &blanked{s.joined, s.blanks}
		pixels.Fragments = make([]dicom.Bulk, len(s.fragments))
		for i, fragment := range s.fragments {
			pixels.Fragments[i] = dicom.Bulk{Source: cleaned, Offset: s.starts[i], Length: fragment.Length}
		}
	}
	return len(s.blanks), opaque
}

// joined is the fragments end to end.
type joined struct {
	fragments []dicom.Bulk
	starts    []int64
	size      int64
}

func (j joined) ReadAt(p []byte, offset int64) (int, error) {
	read := 0
	for i := sort.Search(len(j.starts), func(i int) bool { return j.starts[i] > offset }) - 1; read < len(p); i++ {
		if i == len(j.fragments) {
			return read, io.EOF
		}
		within := offset + int64(read) - j.starts[i]
		part := p[read:][:min(int64(len(p)-read), j.fragments[i].Length-within)]
		if len(part) == 0 {
			continue
		}
		n, err := j.fragments[i].Open().ReadAt(part, within)
		if read += n; err != nil {
			return read, err
		}
	}
	return read, nil
}

type blanked struct {
	joined
	blanks []blank // in order
}

func (b *blanked) ReadAt(p []byte, offset int64) (int, error) {
	n, err := b.joined.ReadAt(p, offset)
	end := offset + int64(n)
	for _, span := range b.blanks[sort.Search(len(b.blanks), func(i int) bool { return b.blanks[i].end > offset }):] {
		if span.start >= end {
			break
		}
		for at := max(span.start, offset); at < min(span.end, end); at++ {
			if p[at-offset] = span.fill; at-span.start < int64(len(span.head)) {
				p[at-offset] = span.head[at-span.start]
			}
		}
	}
	return n, err
}

// A stream reads forward through one buffer, and notes what to blank.
type stream struct {
	joined
	at, heldAt int64
	held       []byte
	blanks     []blank
}

func newStream(fragments []dicom.Bulk) *stream {
	s := &stream{joined: joined{fragments: fragments}}
	for _, fragment := range fragments {
		s.starts = append(s.starts, s.size)
		s.size += fragment.Length
	}
	s.held = make([]byte, 0, min(s.size, 64<<10))
	return s
}

// peek returns what is buffered from the position on: at least n bytes, unless fewer remain.
func (s *stream) peek(n int64) ([]byte, error) {
	if s.at < s.heldAt || min(s.at+n, s.size) > s.heldAt+int64(len(s.held)) {
		s.heldAt, s.held = s.at, s.held[:min(int64(cap(s.held)), s.size-s.at)]
		if _, err := s.ReadAt(s.held, s.at); err != nil {
			return nil, err
		}
	}
	return s.held[s.at-s.heldAt:], nil
}

func (s *stream) blank(span blank) {
	if span.start < span.end && len(s.blanks) <= maxBlanks {
		s.blanks = append(s.blanks, span)
	}
}

func (s *stream) blankUnlessPadding(start, end int64) error {
	defer func() { s.at = end }()
	for s.at = start; end-start > 1 && s.at < end; {
		next, err := s.peek(1)
		if err != nil {
			return err
		}
		next = next[:min(int64(len(next)), end-s.at)]
		if bytes.Count(next, []byte{0}) != len(next) {
			s.blank(blank{start: start, end: end})
			break
		}
		s.at += int64(len(next))
	}
	return nil
}

// formatHere returns what follows a frame that starts at the position, or nil.
func (s *stream) formatHere() (func() error, error) {
	head, err := s.peek(int64(len(jp2Signature)))
	switch {
	case bytes.HasPrefix(head, []byte(jpegSignature)):
		return s.jpeg, nil
	case bytes.HasPrefix(head, []byte(j2kSignature)):
		return s.j2k, nil
	case bytes.HasPrefix(head, []byte(jp2Signature)):
		return s.jp2, nil
	}
	return nil, err
}

func (s *stream) frame() error {
	follow, err := s.formatHere()
	if err != nil {
		return err
	}
	if follow == nil {
		return ErrOpaque
	}
	return follow()
}

// seekFrame moves to the next place where a frame starts, or to the end. That is
// the start of a fragment, but some writers put frames end to end in one.
func (s *stream) seekFrame() error {
	for s.at < s.size {
		if follow, err := s.formatHere(); follow != nil || err != nil {
			return err
		}
		next := sort.Search(len(s.starts), func(i int) bool { return s.starts[i] > s.at })
		switch {
		case s.at%2 == 1:
			s.at++
		case next < len(s.starts):
			s.at = s.starts[next]
		default:
			s.at = s.size
		}
	}
	return nil
}

// seekMarker moves to the next 0xFF whose following byte is wanted, or to the end.
func (s *stream) seekMarker(wanted func(code byte) bool) error {
	for s.at+1 < s.size {
		next, err := s.peek(2)
		if err != nil {
			return err
		}
		if i := jpegseg.Index(next, wanted); i >= 0 {
			s.at += int64(i)
			return nil
		}
		s.at += int64(len(next) - 1)
	}
	s.at = s.size
	return nil
}
