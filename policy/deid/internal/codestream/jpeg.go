package codestream

import (
	"bytes"
	"encoding/binary"
)

const jpegSignature = "\xFF\xD8\xFF"

// The markers of JPEG and JPEG-LS.
const (
	firstFrameMarker = 0xC0
	firstRestart     = 0xD0
	lastRestart      = 0xD7
	startOfImage     = 0xD8
	endOfImage       = 0xD9
	startOfScan      = 0xDA
	app0             = 0xE0
	app8             = 0xE8
	app14            = 0xEE
	app15            = 0xEF
	comment          = 0xFE
	fill             = 0xFF
)

// neededSegments tell a decoder the colour space. Only their fixed part stays.
var neededSegments = []struct {
	marker byte
	prefix string
	length int64
}{
	{app0, "JFIF\x00", 12}, // up to the thumbnail
	{app14, "Adobe", 12},
	{app8, "mrfx", 5},
	{app8, "SPIFF\x00", 30},
	{app8, "\x00\x00\x00\x01\xFF\xD8", 6}, // the end of a SPIFF directory
	{app8, "", 0},                         // a comment would break that directory
}

// jpeg follows a JPEG or JPEG-LS frame to its end.
func (s *stream) jpeg() error {
	for s.at < s.size {
		head, err := s.peek(16)
		switch {
		case err != nil:
			return err
		case len(head) < 2 || head[0] != 0xFF || head[1] < firstFrameMarker:
			err = s.skipJunk()
		case head[1] == fill:
			s.at++
		case head[1] == endOfImage:
			s.at += 2
			return nil
		case firstRestart <= head[1] && head[1] <= startOfImage:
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

func endsScan(code byte) bool {
	return code >= firstFrameMarker && code != fill && (code < firstRestart || code > lastRestart)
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
	case marker == startOfScan:
		return s.seekMarker(endsScan)
	case marker != comment && (marker < app0 || marker > app15):
		return nil
	}
	for _, needed := range neededSegments {
		if marker == needed.marker && bytes.HasPrefix(head[4:], []byte(needed.prefix)) {
			return s.blankAfter(start+4+needed.length, end)
		}
	}
	s.blank(blank{start: start, end: end, head: string([]byte{0xFF, comment, head[2], head[3]}), fill: ' '})
	return nil
}

func (s *stream) blankAfter(start, end int64) error {
	return s.blankUnlessPadding(min(start, end), end)
}

// segmentEnd returns where the marker segment at the position ends.
func (s *stream) segmentEnd(head []byte) (int64, error) {
	if len(head) < 4 {
		return 0, ErrOpaque
	}
	length := int64(binary.BigEndian.Uint16(head[2:]))
	if length < 2 || s.at+2+length > s.size {
		return 0, ErrOpaque
	}
	return s.at + 2 + length, nil
}
