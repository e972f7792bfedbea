// Package jpegseg steps through the marker segments of JPEG, JPEG-LS and JPEG 2000, and decodes nothing.
// What may lie between two segments is for each caller to say.
package jpegseg

import (
	"bytes"
	"encoding/binary"
)

// The markers of ITU-T T.81 and T.87, each of which follows a 0xFF.
const (
	Baseline     = 0xC0
	Progressive  = 0xC2
	Lossless     = 0xC3
	Huffman      = 0xC4
	StartOfImage = 0xD8
	EndOfImage   = 0xD9
	Scan         = 0xDA
	Interval     = 0xDD
	JFIF         = 0xE0
	EXIF         = 0xE1
	ICC          = 0xE2
	SPIFF        = 0xE8
	Adobe        = 0xEE
	JPEGLS       = 0xF7
	Comment      = 0xFE
	Fill         = 0xFF
)

// IsFrame reports whether a marker starts a frame header of T.81.
func IsFrame(marker byte) bool { return marker&0xF0 == 0xC0 && (marker&3 != 0 || marker == Baseline) }

// IsRestart reports whether a marker is one of the eight that lie inside a scan.
func IsRestart(marker byte) bool { return marker&0xF8 == 0xD0 }

// IsApplication reports whether a marker is one of the sixteen that are left to applications.
func IsApplication(marker byte) bool { return marker&0xF0 == 0xE0 }

// SkipFill drops the fill bytes that may come before a marker.
func SkipFill(stream []byte) []byte {
	for len(stream) > 2 && stream[0] == 0xFF && stream[1] == Fill {
		stream = stream[1:]
	}
	return stream
}

// Size returns the size, with its marker, of the segment that starts with head.
// It is not ok unless that is a segment, and fits in room bytes.
func Size(head []byte, room int64) (size int64, ok bool) {
	if len(head) < 4 || head[0] != 0xFF {
		return 0, false
	}
	size = 2 + int64(binary.BigEndian.Uint16(head[2:]))
	return size, size >= 4 && size <= room
}

// Cut returns the segment at the very start of stream, and what follows it.
func Cut(stream []byte) (marker byte, body, rest []byte, ok bool) {
	size, ok := Size(stream, int64(len(stream)))
	if !ok {
		return 0, nil, nil, false
	}
	return stream[1], stream[4:size], stream[size:], true
}

// Index returns the place of the first 0xFF in data whose next byte is wanted, or -1.
func Index(data []byte, wanted func(marker byte) bool) int {
	for at := 0; at < len(data)-1; at++ {
		i := bytes.IndexByte(data[at:len(data)-1], 0xFF)
		if i < 0 {
			break
		}
		if at += i; wanted(data[at+1]) {
			return at
		}
	}
	return -1
}
