package photo

import (
	"bytes"
	"encoding/binary"
	"slices"
)

const (
	jpegMagic = "\xFF\xD8"

	markerEnd   = 0xD9
	markerScan  = 0xDA
	markerJFIF  = 0xE0
	markerEXIF  = 0xE1
	markerICC   = 0xE2
	markerAdobe = 0xEE

	exifPrefix = "Exif\x00\x00"
	iccPrefix  = "ICC_PROFILE\x00"
	// iccPerSegment is what a segment has room for after its prefix and its number.
	iccPerSegment = 0xFFFF - 2 - len(iccPrefix) - 2
)

// isTable reports whether a segment sets up decoding: Huffman, arithmetic and quantisation tables, lines and restarts.
func isTable(marker byte) bool { return slices.Contains([]byte{0xC4, 0xCC, 0xDB, 0xDC, 0xDD}, marker) }

func isFrame(marker byte) bool { return marker&0xF0 == 0xC0 && (marker&3 != 0 || marker == 0xC0) }

func appendSegment(b []byte, marker byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(binary.BigEndian.AppendUint16(append(b, 0xFF, marker), uint16(len(body)+2)), body...)
}

func (p *Photo) parseJPEG(file []byte) error {
	var profile []byte
	var scanned bool
	for rest := file[len(jpegMagic):]; ; {
		for len(rest) > 2 && rest[0] == 0xFF && rest[1] == 0xFF {
			rest = rest[1:]
		}
		if scanned && bytes.HasPrefix(rest, []byte{0xFF, markerEnd}) {
			p.body, p.profile, p.Dropped = append(p.body, rest[:2]...), cleanProfile(profile), p.Dropped+min(1, len(rest)-2)
			return nil
		}
		damaged := ErrDamaged.With("offset", int64(len(file)-len(rest)))
		if len(rest) < 4 || rest[0] != 0xFF {
			return damaged
		}
		marker, end := rest[1], 2+int(binary.BigEndian.Uint16(rest[2:]))
		if end < 4 || end > len(rest) {
			return damaged
		}
		switch body := rest[4:end]; {
		case marker == markerScan && p.size.X > 0:
			end, scanned = end+entropyLength(rest[end:]), true
			p.body = append(p.body, rest[:end]...)
		case isFrame(marker) && len(body) >= 5 && p.size.X == 0:
			if err := p.setSize(int(binary.BigEndian.Uint16(body[3:])), int(binary.BigEndian.Uint16(body[1:]))); err != nil {
				return err
			}
			p.body = append(p.body, rest[:end]...)
		case marker == markerScan || isFrame(marker):
			return damaged
		case isTable(marker):
			p.body = append(p.body, rest[:end]...)
		case marker == markerICC && bytes.HasPrefix(body, []byte(iccPrefix)) && len(body) > len(iccPrefix)+2:
			profile = append(profile, body[len(iccPrefix)+2:]...)
		default:
			p.takeApplication(marker, body)
		}
		rest = rest[end:]
	}
}

// takeApplication keeps the few bytes of an application segment that bear on how the picture looks.
func (p *Photo) takeApplication(marker byte, body []byte) {
	const fixedSize = 12
	switch {
	case marker == markerJFIF && bytes.HasPrefix(body, []byte("JFIF\x00")) && len(body) >= fixedSize && len(p.body) == 0:
		p.body = appendSegment(p.body, marker, body[:fixedSize], []byte{0, 0}) // and no thumbnail
		return
	case marker == markerAdobe && bytes.HasPrefix(body, []byte("Adobe")) && len(body) >= fixedSize:
		p.body = appendSegment(p.body, marker, []byte("Adobe\x00\x64\x00\x00\x00\x00"), body[fixedSize-1:fixedSize])
		return
	case marker == markerEXIF && bytes.HasPrefix(body, []byte(exifPrefix)) && p.exif.order == nil:
		p.exif = parseEXIF(body[len(exifPrefix):])
	}
	p.Dropped++
}

// entropyLength returns how far it is to the next marker that is not a restart.
func entropyLength(data []byte) (length int) {
	for {
		i := bytes.IndexByte(data[length:], 0xFF)
		if i < 0 || length+i+1 == len(data) {
			return len(data)
		}
		if next := data[length+i+1]; next != 0 && next != 0xFF && next&0xF8 != 0xD0 {
			return length + i
		}
		length += i + 1
	}
}

func assembleJPEG(body, exif, profile []byte) []byte {
	file := []byte(jpegMagic)
	// JFIF, where there is one, has to come first.
	if body[1] == markerJFIF {
		end := 2 + int(binary.BigEndian.Uint16(body[2:]))
		file, body = append(file, body[:end]...), body[end:]
	}
	if exif != nil {
		file = appendSegment(file, markerEXIF, []byte(exifPrefix), exif)
	}
	parts := slices.Collect(slices.Chunk(profile, iccPerSegment))
	for i, part := range parts {
		file = appendSegment(file, markerICC, []byte(iccPrefix), []byte{byte(i + 1), byte(len(parts))}, part)
	}
	return append(file, body...)
}
