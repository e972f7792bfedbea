package spreadsheet

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// sampleBytes is how much of a file's start its encoding and layout are told from.
const sampleBytes = 64 << 10

// decode returns the file as UTF-8, but for stray bytes of Windows-1252, which the scanner mends.
func decode(raw *bufio.Reader, name string) (*bufio.Reader, error) {
	start, err := raw.Peek(512)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fault.Wrap(err, "read the file")
	}
	var zeros [2]int
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	var charset encoding.Encoding
	switch {
	case starts("\xd0\xcf\x11\xe0"), starts("\x1f\x8b"), starts("%PDF-"):
		return nil, ErrNotText
	case starts("\xef\xbb\xbf"):
		return raw, nil
	case starts("\xff\xfe"), zeros[1] > len(start)/8 && zeros[1] > 4*zeros[0]:
		charset = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xfe\xff"), zeros[0] > len(start)/8 && zeros[0] > 4*zeros[1]:
		charset = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case name == "":
		return raw, nil
	default:
		if charset, err = htmlindex.Get(name); err != nil {
			return nil, ErrEncoding.About(name)
		}
	}
	return bufio.NewReaderSize(charset.NewDecoder().Reader(raw), sampleBytes), nil
}

// looksWestern is false for whole words outside ASCII, which are another code page's.
func looksWestern(line []byte) bool {
	run := 0
	for _, b := range line {
		if run++; b < 0x80 || b == 0xa0 {
			run = 0
		}
		if run == 4 {
			return false
		}
	}
	return true
}
