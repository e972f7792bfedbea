package photo

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"hash/crc32"
	"io"
	"slices"
)

const (
	pngMagic = "\x89PNG\r\n\x1A\n"
	// chunkOverhead is the length, the name and the checksum.
	chunkOverhead  = 12
	headerDataSize = 13
	headerSize     = chunkOverhead + headerDataSize
)

// colourChunkSizes lists the chunks that say how values are shown, each with the most that it can hold.
var colourChunkSizes = map[string]int{"gAMA": 4, "cHRM": 32, "sRGB": 1, "cICP": 4, "pHYs": 9}

func appendChunk(b []byte, name string, data []byte) []byte {
	b = append(append(binary.BigEndian.AppendUint32(b, uint32(len(data))), name...), data...)
	return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b[len(b)-len(data)-len(name):]))
}

// nextChunk returns the chunk at the start of rest, or nil if it is not whole and sound.
func nextChunk(rest []byte) (chunk []byte, name string, data []byte) {
	if len(rest) < chunkOverhead || int64(binary.BigEndian.Uint32(rest)) > int64(len(rest)-chunkOverhead) {
		return nil, "", nil
	}
	end := 8 + int(binary.BigEndian.Uint32(rest))
	if crc32.ChecksumIEEE(rest[4:end]) != binary.BigEndian.Uint32(rest[end:]) {
		return nil, "", nil
	}
	return rest[:end+4], string(rest[4:8]), rest[8:end]
}

func (p *Photo) parsePNG(file []byte) error {
	var compressed []byte
	for rest := file[len(pngMagic):]; ; {
		chunk, name, data := nextChunk(rest)
		if chunk == nil || (name == "IHDR") != (p.body == nil) || name == "IHDR" && len(data) != headerDataSize {
			return ErrDamaged.With("offset", int64(len(file)-len(rest)))
		}
		switch rest = rest[len(chunk):]; {
		case name == "IHDR":
			if err := p.setSize(int(int32(binary.BigEndian.Uint32(data))), int(int32(binary.BigEndian.Uint32(data[4:])))); err != nil {
				return err
			}
			p.body = slices.Clone(chunk)
		case name == "PLTE" && p.isIndexed(), name == "tRNS" && len(data) <= 256:
			p.body = append(p.body, chunk...)
		case name == "IDAT":
			compressed = append(compressed, data...)
		case name == "IEND":
			p.Dropped += min(1, len(rest))
			return p.finishPNG(compressed)
		case len(data) > 0 && len(data) <= colourChunkSizes[name]:
			p.colourChunks = append(p.colourChunks, chunk...)
		case name == "iCCP":
			p.profile = cleanProfile(inflateProfile(data))
		case name == "eXIf":
			p.exif, p.Dropped = parseEXIF(bytes.TrimPrefix(data, []byte(exifPrefix))), p.Dropped+1
		default:
			p.Dropped++
		}
	}
}

func (p *Photo) isIndexed() bool { return p.body[8+9] == 3 }

// finishPNG keeps the compressed pixels up to their own end, since data can hide after that too.
func (p *Photo) finishPNG(compressed []byte) error {
	const mostBytesAPixel = 8
	limit := (int64(p.size.X)*mostBytesAPixel + 8) * (int64(p.size.Y) + 8)
	source := bytes.NewReader(compressed)
	inflater, err := zlib.NewReader(source)
	if err != nil {
		return ErrDamaged
	}
	if n, err := io.Copy(io.Discard, io.LimitReader(inflater, limit)); err != nil || n == limit {
		return ErrDamaged
	}
	p.Dropped += min(1, source.Len())
	p.body = appendChunk(appendChunk(p.body, "IDAT", compressed[:len(compressed)-source.Len()]), "IEND", nil)
	return nil
}

func inflateProfile(data []byte) []byte {
	_, compressed, _ := bytes.Cut(data, []byte{0, 0}) // after its name and its method
	inflater, err := zlib.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil
	}
	profile, _ := io.ReadAll(io.LimitReader(inflater, maxProfileSize)) // cleanProfile refuses one that is cut
	return profile
}

func assemblePNG(body, colourChunks, exif, profile []byte) []byte {
	file := slices.Concat([]byte(pngMagic), body[:headerSize], colourChunks)
	if profile != nil {
		data := bytes.NewBufferString("ICC\x00\x00")
		deflater := zlib.NewWriter(data)
		_, _ = deflater.Write(profile) // a buffer takes all
		_ = deflater.Close()
		file = appendChunk(file, "iCCP", data.Bytes())
	}
	if exif != nil {
		file = appendChunk(file, "eXIf", exif)
	}
	return append(file, body[headerSize:]...)
}
