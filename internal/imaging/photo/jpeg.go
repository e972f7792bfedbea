package photo

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
)

const (
	jpegMagic = "\xFF\xD8"

	exifPrefix = "Exif\x00\x00"
	iccPrefix  = "ICC_PROFILE\x00"
	// iccPerSegment is what a segment has room for after its prefix and its number.
	iccPerSegment = 0xFFFF - 2 - len(iccPrefix) - 2
)

// isTable reports whether a segment sets up decoding: Huffman, arithmetic and quantisation tables, lines and restarts.
func isTable(marker byte) bool { return slices.Contains([]byte{0xC4, 0xCC, 0xDB, 0xDC, 0xDD}, marker) }

func appendSegment(b []byte, marker byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(binary.BigEndian.AppendUint16(append(b, 0xFF, marker), uint16(len(body)+2)), body...)
}

func (p *Photo) parseJPEG(file []byte) error {
	var profile []byte
	var scanned bool
	for rest := file[len(jpegMagic):]; ; {
		rest = jpegseg.SkipFill(rest)
		if scanned && bytes.HasPrefix(rest, []byte{0xFF, jpegseg.EndOfImage}) {
			p.body, p.profile, p.Dropped = append(p.body, rest[:2]...), cleanProfile(profile), p.Dropped+min(1, len(rest)-2)
			return nil
		}
		damaged := ErrDamaged.With("offset", int64(len(file)-len(rest)))
		marker, body, after, ok := jpegseg.Cut(rest)
		end := len(rest) - len(after)
		switch {
		case !ok:
			return damaged
		case marker == jpegseg.Scan && p.size.X > 0:
			end, scanned = end+entropyLength(after), true
			p.body = append(p.body, rest[:end]...)
		case jpegseg.IsFrame(marker) && len(body) >= 5 && p.size.X == 0:
			if err := p.setSize(int(binary.BigEndian.Uint16(body[3:])), int(binary.BigEndian.Uint16(body[1:]))); err != nil {
				return err
			}
			p.body = append(p.body, rest[:end]...)
		case marker == jpegseg.Scan || jpegseg.IsFrame(marker):
			return damaged
		case isTable(marker):
			p.body = append(p.body, rest[:end]...)
		case marker == jpegseg.ICC && bytes.HasPrefix(body, []byte(iccPrefix)) && len(body) > len(iccPrefix)+2:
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
	case marker == jpegseg.JFIF && bytes.HasPrefix(body, []byte("JFIF\x00")) && len(body) >= fixedSize && len(p.body) == 0:
		p.body = appendSegment(p.body, marker, body[:fixedSize], []byte{0, 0}) // and no thumbnail
		return
	case marker == jpegseg.Adobe && bytes.HasPrefix(body, []byte("Adobe")) && len(body) >= fixedSize:
		p.body = appendSegment(p.body, marker, []byte("Adobe\x00\x64\x00\x00\x00\x00"), body[fixedSize-1:fixedSize])
		return
	case marker == jpegseg.EXIF && bytes.HasPrefix(body, []byte(exifPrefix)) && p.exif.order == nil:
		p.exif = parseEXIF(body[len(exifPrefix):])
	}
	p.Dropped++
}

// entropyLength returns how far it is to the next marker that is not a restart.
func entropyLength(data []byte) int {
	length := jpegseg.Index(data, func(marker byte) bool { return marker != 0 && marker != jpegseg.Fill && !jpegseg.IsRestart(marker) })
	if length < 0 {
		return len(data)
	}
	return length
}

func assembleJPEG(body, exif, profile []byte) []byte {
	file := []byte(jpegMagic)
	// JFIF, where there is one, has to come first.
	if body[1] == jpegseg.JFIF {
		_, _, rest, _ := jpegseg.Cut(body)
		file, body = append(file, body[:len(body)-len(rest)]...), rest
	}
	if exif != nil {
		file = appendSegment(file, jpegseg.EXIF, []byte(exifPrefix), exif)
	}
	parts := slices.Collect(slices.Chunk(profile, iccPerSegment))
	for i, part := range parts {
		file = appendSegment(file, jpegseg.ICC, []byte(iccPrefix), []byte{byte(i + 1), byte(len(parts))}, part)
	}
	return append(file, body...)
}
