package jpeg2000

import (
	"bytes"
	"encoding/binary"
)

const jp2Signature = "\x00\x00\x00\x0CjP  \r\n\x87\n"

// unbox returns the codestream of a JP2 file (Annex I), or stream itself if it is none.
func unbox(stream []byte) ([]byte, error) {
	if !bytes.HasPrefix(stream, []byte(jp2Signature)) {
		return stream, nil
	}
	for len(stream) >= 8 {
		size, kind, head := uint64(long(stream)), string(stream[4:8]), uint64(8)
		if size == 1 && len(stream) >= 16 {
			size, head = binary.BigEndian.Uint64(stream[8:]), 16
		}
		switch {
		case kind == "jp2c":
			return stream[head:], nil // a codestream marks its own end
		case size < head || size > uint64(len(stream)):
			return nil, ErrDamaged
		case kind == "jp2h":
			size = head // its boxes are read like any others
		case kind == "pclr", kind == "cdef" && !channelsInOrder(stream[head:size]):
			return nil, ErrUnsupported
		}
		stream = stream[size:]
	}
	return nil, ErrDamaged
}

// channelsInOrder reports whether a channel definition leaves each colour where it is.
func channelsInOrder(body []byte) bool {
	for at := 2; at+6 <= len(body); at += 6 {
		channel, kind, colour := word(body[at:]), word(body[at+2:]), word(body[at+4:])
		if kind == 0 && colour != channel+1 && colour != 0 && colour != 0xFFFF {
			return false
		}
	}
	return true
}
