package jpegseg

import (
	"bytes"
	"testing"
)

func FuzzStepsStayInsideTheStream(f *testing.F) {
	for _, seed := range []string{"", "\xFF", "\xFF\xFF", "\xFF\xFF\xFE\x00\x03a\xFF\xD0", "\xFF\xFE\x00\x01", "\xFF\xFE\x00\x04a", "a\xFF\x00\xFF\xFF\xD7"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		want := -1
		for at := len(stream) - 2; at >= 0; at-- {
			if stream[at] == 0xFF && stream[at+1] >= 0xD0 && stream[at+1] <= 0xD7 {
				want = at
			}
		}
		if got := Index(stream, IsRestart); got != want {
			t.Errorf("the first restart is at %d, want %d", got, want)
		}

		stream = SkipFill(stream)
		marker, body, rest, ok := Cut(stream)
		if whole := len(stream) >= 4 && stream[0] == 0xFF; whole {
			length := int(stream[2])<<8 | int(stream[3])
			if ok != (length >= 2 && length <= len(stream)-2) {
				t.Fatalf("a length of %d in %d bytes is ok: %v", length, len(stream), ok)
			}
		}
		if length := len(body) + 2; ok && (marker == Fill || !bytes.Equal(stream, bytes.Join([][]byte{{0xFF, marker, byte(length >> 8), byte(length)}, body, rest}, nil))) {
			t.Errorf("%x is cut into %x, %x and %x", stream, marker, body, rest)
		}
	})
}
