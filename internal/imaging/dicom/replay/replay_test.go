package replay

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"
)

func noise() []byte {
	data := make([]byte, 5*history)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestAnyReadGivesTheStreamsBytes(t *testing.T) {
	data := noise()
	rapid.Check(t, func(t *rapid.T) {
		r := New(int64(len(data)), func() (io.Reader, error) { return bytes.NewReader(data), nil })
		for _, offset := range rapid.SliceOfN(rapid.IntRange(0, len(data)), 1, 5).Draw(t, "offsets") {
			got := make([]byte, rapid.IntRange(1, 3*history).Draw(t, "length"))
			n, err := r.ReadAt(got, int64(offset))
			if want := data[offset:min(offset+len(got), len(data))]; !bytes.Equal(got[:n], want) || errors.Is(err, io.EOF) != (n < len(got)) {
				t.Fatalf("read %d bytes at %d: %v", n, offset, err)
			}
		}
	})
}

func TestRestartsAreBounded(t *testing.T) {
	data, opened := noise(), 0
	r := New(int64(len(data)), func() (io.Reader, error) { opened++; return bytes.NewReader(data), nil })
	var err error
	for i := 0; err == nil && i < 4*maxRestarts; i++ {
		_, err = r.ReadAt(make([]byte, 1), int64(i%2*(len(data)-1)))
	}
	if !errors.Is(err, ErrScattered) || opened != maxRestarts {
		t.Errorf("opened %d times, then: %v", opened, err)
	}
}
