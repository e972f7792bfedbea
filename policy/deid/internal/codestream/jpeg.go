package codestream

import (
	"bytes"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
)

const jpegSignature = "\xFF\xD8\xFF"

// neededSegments tell a decoder the colour space. Only their fixed part stays.
var neededSegments = []struct {
	marker byte
	prefix string
	length int64
}{
	{jpegseg.JFIF, "JFIF\x00", 12}, // up to the thumbnail
	{jpegseg.Adobe, "Adobe", 12},
	{jpegseg.SPIFF, "mrfx", 5},
	{jpegseg.SPIFF, "SPIFF\x00", 30},
	{jpegseg.SPIFF, "\x00\x00\x00\x01\xFF\xD8", 6}, // the end of a SPIFF directory
	{jpegseg.SPIFF, "", 0},                         // a comment would break that directory
}

// jpeg follows a JPEG or JPEG-LS frame to its end.
func (s *stream) jpeg() error {
	for s.at < s.size {
		head, err := s.peek(16)
		switch {
		case err != nil:
			return err
		case len(head) < 2 || head[0] != 0xFF || head[1] < jpegseg.Baseline:
			err = s.skipJunk()
		case head[1] == jpegseg.Fill:
			s.at++
		case head[1] == jpegseg.EndOfImage:
			s.at += 2
			return nil
		case jpegseg.IsRestart(head[1]) || head[1] == jpegseg.StartOfImage:
			s.at += 2
		default:
			err = s.jpegSegment(head)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// endsScan passes over the codes below 0xC0, which JPEG-LS allows inside a scan.
func endsScan(code byte) bool {
	return code >= jpegseg.Baseline && code != jpegseg.Fill && !jpegseg.IsRestart(code)
}

// skipJunk blanks the bytes between two segments, which decoders pass over.
func (s *stream) skipJunk() error {
	start := s.at
	if err := s.seekMarker(endsScan); err != nil {
		return err
	}
	return s.blankUnlessPadding(start, s.at)
}

func (s *stream) jpegSegment(head []byte) error {
	end, err := s.segmentEnd(head)
	if err != nil {
		return err
	}
	marker, start := head[1], s.at
	s.at = end
	switch {
	case marker == jpegseg.Scan:
		return s.seekMarker(endsScan)
	case marker != jpegseg.Comment && !jpegseg.IsApplication(marker):
		return nil
	}
	for _, needed := range neededSegments {
		if marker == needed.marker && bytes.HasPrefix(head[4:], []byte(needed.prefix)) {
			return s.blankAfter(start+4+needed.length, end)
		}
	}
	s.blank(blank{start: start, end: end, head: string([]byte{0xFF, jpegseg.Comment, head[2], head[3]}), fill: ' '})
	return nil
}

func (s *stream) blankAfter(start, end int64) error {
	return s.blankUnlessPadding(min(start, end), end)
}

// segmentEnd returns where the marker segment at the position ends.
func (s *stream) segmentEnd(head []byte) (int64, error) {
	size, ok := jpegseg.Size(head, s.size-s.at)
	if !ok {
		return 0, ErrOpaque
	}
	return s.at + size, nil
}
