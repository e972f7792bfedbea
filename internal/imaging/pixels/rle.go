package pixels

import (
	"bytes"
	"context"
	"encoding/binary"
)

const (
	rleHeaderSize = 64
	// rleMostGain is a run of 128 bytes, written in 2.
	rleMostGain = 64
)

func (im *Image) rleCodec(first []byte) (codec, error) {
	if im.BitsAllocated == 1 {
		if im.Samples != 1 || im.frameBytes()/8/rleMostGain > len(first) {
			return nil, ErrDamaged
		}
		return func(_ context.Context, stream, into []byte) error { return decodeRLEBits(im.Format, stream, into) }, nil
	}
	if im.frameBytes()/rleMostGain > len(first) {
		return nil, ErrDamaged
	}
	return func(_ context.Context, stream, into []byte) error { return decodeRLE(im.Format, stream, into) }, nil
}

// decodeRLEBits takes a byte for each pixel if there are that many, and otherwise a bit, since writers disagree.
func decodeRLEBits(f Format, stream, into []byte) error {
	if decodeRLE(f, stream, into) == nil {
		for i := range into {
			into[i] = min(into[i], 1)
		}
		return nil
	}
	// Packed bits may be padded by a byte. With more than that, these were bytes that are cut short.
	size := (len(into) + 7) / 8
	packed := make([]byte, size+2)
	if decodeRLE(f, stream, packed) == nil || decodeRLE(f, stream, packed[:size]) != nil {
		return ErrDamaged
	}
	return readBits(bytes.NewReader(packed), 0, into)
}

// decodeRLE follows PS3.5 Annex G: a segment for each byte of each sample, the high byte first.
func decodeRLE(f Format, stream, into []byte) error {
	size, segments := f.sampleBytes(), f.pixelBytes()
	if len(stream) < rleHeaderSize || binary.LittleEndian.Uint32(stream) != uint32(segments) {
		return ErrDamaged
	}
	offset := func(segment int) int64 {
		if segment == segments {
			return int64(len(stream))
		}
		return int64(binary.LittleEndian.Uint32(stream[4+4*segment:]))
	}
	for segment := range segments {
		start, end := offset(segment), offset(segment+1)
		place := segment/size*size + size - 1 - segment%size
		if start < rleHeaderSize || start > end || end > int64(len(stream)) || !unpackRuns(stream[start:end], into[place:], segments) {
			return ErrDamaged.With("RLE segment", int64(segment))
		}
	}
	return nil
}

// unpackRuns fills every stride-th byte of into, and reports whether there were enough.
func unpackRuns(runs, into []byte, stride int) bool {
	at := 0
	for at < len(into) && len(runs) >= 2 {
		switch count := int(int8(runs[0])); {
		case count >= 0:
			literal := runs[1:min(len(runs), count+2)]
			for i := 0; i < len(literal) && at < len(into); i, at = i+1, at+stride {
				into[at] = literal[i]
			}
			runs = runs[1+len(literal):]
		case count == -128:
			runs = runs[1:]
		default:
			for ; count <= 0 && at < len(into); count, at = count+1, at+stride {
				into[at] = runs[1]
			}
			runs = runs[2:]
		}
	}
	return at >= len(into)
}
