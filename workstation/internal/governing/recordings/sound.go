package recordings

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// ErrNotSound reports a recording that an early camera zone has made, or a damaged one.
var ErrNotSound = fault.New("not_sound", "the recording is not sound, so it cannot be played or transcribed", "an admin can fetch its file through the API")

// A Sound is a recording as an edge writes it: a WAV file that does not know its length.
type Sound struct {
	format         []byte
	samples        *io.SectionReader
	rate, perBlock int64
}

// ReadSound reads the header of a file of this size.
func ReadSound(file io.ReaderAt, size int64) (Sound, error) {
	const formatAt, leastFormat, longestHeader = 20, 16, 4096
	head := make([]byte, min(size, longestHeader))
	if n, err := file.ReadAt(head, 0); n < len(head) {
		return Sound{}, err
	}
	if len(head) < formatAt || string(head[:4]) != "RIFF" || string(head[8:16]) != "WAVEfmt " {
		return Sound{}, ErrNotSound
	}
	end := formatAt + int64(binary.LittleEndian.Uint32(head[16:]))
	if end < formatAt+leastFormat || end+8 > int64(len(head)) || string(head[end:end+4]) != "data" {
		return Sound{}, ErrNotSound
	}
	s := Sound{format: head[formatAt:end], samples: io.NewSectionReader(file, end+8, size-end-8)}
	if s.rate, s.perBlock = int64(binary.LittleEndian.Uint32(s.format[4:])), int64(binary.LittleEndian.Uint16(s.format[12:])); s.rate == 0 || s.perBlock == 0 {
		return Sound{}, ErrNotSound
	}
	return s, nil
}

// Seconds is its length.
func (s Sound) Seconds() float64 { return float64(s.samples.Size()/s.perBlock) / float64(s.rate) }

// WriteWAV writes what lies between two times as a file of its own, which knows its length.
func (s Sound) WriteWAV(w io.Writer, from, to float64) error {
	offsetOf := func(seconds float64) int64 {
		return int64(math.Round(max(0, min(seconds, s.Seconds()))*float64(s.rate))) * s.perBlock
	}
	start := offsetOf(from)
	length := max(0, offsetOf(to)-start)
	head := []byte{}
	chunk := func(name string, size int64) {
		head = binary.LittleEndian.AppendUint32(append(head, name...), uint32(min(size, math.MaxUint32)))
	}
	chunk("RIFF", 20+int64(len(s.format))+length)
	chunk("WAVEfmt ", int64(len(s.format)))
	head = append(head, s.format...)
	chunk("data", length)
	_, err := io.Copy(w, io.MultiReader(bytes.NewReader(head), io.NewSectionReader(s.samples, start, length)))
	return err
}
