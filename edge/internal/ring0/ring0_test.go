package ring0

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func newPool(t *testing.T) *Pool {
	pool, err := New(64 << 10)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = pool.Close() })
	return pool
}

type writerFunc func([]byte)

func (w writerFunc) Write(p []byte) (int, error) { w(p); return len(p), nil }

func TestALargeCaptureStreamsThroughLockedMemoryWhichIsThenWiped(t *testing.T) {
	pool, capture := newPool(t), strings.Repeat("MARKER", 100_000)
	var got []byte
	err := pool.Copy(t.Context(), writerFunc(func(p []byte) {
		if got = append(got, p...); len(p) > 0 && !bytes.Contains(pool.memory.Bytes(), p) {
			t.Error("the capture went round the locked memory")
		}
	}), strings.NewReader(capture))
	if err != nil || string(got) != capture {
		t.Fatalf("copied %d bytes: %v", len(got), err)
	}
	if len(bytes.Trim(pool.memory.Bytes(), "\x00")) > 0 {
		t.Error("the memory was not wiped")
	}
}

type readerFunc func([]byte) (int, error)

func (r readerFunc) Read(p []byte) (int, error) { return r(p) }

func TestNothingRestsInThePoolWhileASenderIsAwaited(t *testing.T) {
	pool := newPool(t)
	_ = pool.Copy(t.Context(), io.Discard, io.MultiReader(strings.NewReader("MARKER"), readerFunc(func([]byte) (int, error) {
		if bytes.Contains(pool.memory.Bytes(), []byte("MARKER")) {
			t.Error("the last piece is still there")
		}
		return 0, io.EOF
	})))
}

func TestAFullPoolMakesTheSenderWait(t *testing.T) {
	pool := newPool(t)
	for len(pool.free) > 0 {
		<-pool.free
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	source := strings.NewReader("unread")
	if err := pool.Copy(ctx, io.Discard, source); !errors.Is(err, context.Canceled) || source.Len() == 0 {
		t.Errorf("got %v with %d bytes unread", err, source.Len())
	}
}

func TestAWrappedEOFIsACut(t *testing.T) {
	if err := newPool(t).Copy(t.Context(), io.Discard, iotest.ErrReader(fmt.Errorf("link lost: %w", io.EOF))); err == nil {
		t.Error("a cut source passed for a whole one")
	}
}
