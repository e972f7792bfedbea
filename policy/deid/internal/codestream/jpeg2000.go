package codestream

import "encoding/binary"

const (
	j2kSignature = "\xFF\x4F\xFF\x51"
	jp2Signature = "\x00\x00\x00\x0CjP  "
)

// The markers of JPEG 2000.
const (
	j2kComment      = 0x64
	startOfTilePart = 0x90
	startOfData     = 0x93
	endOfCodestream = 0xD9
)

// j2k follows a JPEG 2000 codestream to its end.
func (s *stream) j2k() error {
	var tilePartEnd int64
	for s.at += 2; s.at < s.size; {
		head, err := s.peek(12)
		switch {
		case err != nil:
			return err
		case len(head) < 2 || head[0] != 0xFF:
			return ErrOpaque
		case head[1] == endOfCodestream:
			s.at += 2
			return nil
		case head[1] == startOfData && s.at < tilePartEnd && tilePartEnd <= s.size:
			s.at = tilePartEnd
		case head[1] == startOfData:
			// The last tile-part need not give its length.
			err = s.seekMarker(func(code byte) bool { return code == endOfCodestream || code == startOfTilePart })
		default:
			if head[1] == startOfTilePart && len(head) >= 10 {
				tilePartEnd = s.at + int64(binary.BigEndian.Uint32(head[6:]))
			}
			err = s.j2kSegment(head)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *stream) j2kSegment(head []byte) error {
	end, err := s.segmentEnd(head)
	if err != nil {
		return err
	}
	if head[1] == j2kComment {
		s.blank(blank{start: s.at + 4, end: end, head: "\x00\x01", fill: ' '}) // 1 means Latin text
	}
	s.at = end
	return nil
}

// jp2 follows the boxes of a JP2 file, which DICOM forbids and some writers use,
// to the end of its codestream. Boxes after that are blanked as trailing data.
func (s *stream) jp2() error {
	for {
		head, err := s.peek(16)
		if err != nil {
			return err
		}
		if len(head) < 16 {
			return ErrOpaque
		}
		length, kind := int64(binary.BigEndian.Uint32(head)), string(head[4:8])
		if kind == "jp2c" {
			if s.at += 8; length == 1 {
				s.at += 8 // a 64-bit length follows
			}
			return s.j2k()
		}
		if length < 8 || s.at+length > s.size {
			return ErrOpaque
		}
		if kind != "jP  " && kind != "ftyp" && kind != "jp2h" {
			s.blank(blank{start: s.at + 4, end: s.at + length, head: "free"})
		}
		s.at += length
	}
}
