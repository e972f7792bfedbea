// Package storetest is the conformance suite that every [store.Store] passes.
package storetest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// Large is a size that takes every store more than one write.
const Large = 16<<20 + 1

// Run checks s against the contract of [store.Store].
func Run(t *testing.T, s store.Store) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, store.Store)
	}{
		{"content comes back", roundTrip},
		{"reads at any offset", readsAnywhere},
		{"never replaces", neverReplaces},
		{"one of many writers wins", oneWriterWins},
		{"a failed write leaves nothing", failedWrites},
		{"lists one ring of one tenant", lists},
		{"deletes", deletes},
		{"refuses bad references", badRefs},
		{"stops with its context", cancelled},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, s) })
	}
}

// NewRef names an object of a new tenant.
func NewRef() rings.Ref {
	return rings.Ref{Tenant: rings.NewID(), Ring: rings.Local, ID: rings.NewID()}
}

// Content returns bytes that depend on size alone.
func Content(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	return content
}

// Put stores content or fails the test.
func Put(t testing.TB, s store.Store, ref rings.Ref, content []byte) {
	t.Helper()
	// Hiding Seek and Len, as a network stream does.
	if err := s.Put(t.Context(), ref, int64(len(content)), iotest.DataErrReader(bytes.NewReader(content))); err != nil {
		t.Fatal(err)
	}
}

// Open opens an object until the test ends.
func Open(t testing.TB, s store.Store, ref rings.Ref) store.Object {
	t.Helper()
	object, err := s.Open(t.Context(), ref)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := object.Close(); err != nil {
			t.Error(err)
		}
	})
	return object
}

// CheckContent reads an object from start to end, and compares it with want.
func CheckContent(t testing.TB, s store.Store, ref rings.Ref, want []byte) {
	t.Helper()
	object := Open(t, s, ref)
	got, err := io.ReadAll(io.NewSectionReader(object, 0, object.Size()))
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes, %v; want the %d that were stored", len(got), err, len(want))
	}
}

func checkErr(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func list(ctx context.Context, s store.Store, ref rings.Ref) (ids []rings.ID, err error) {
	for id, err := range s.List(ctx, ref.Tenant, ref.Ring) {
		if err != nil {
			return ids, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}

func checkEmpty(t *testing.T, s store.Store, ref rings.Ref) {
	t.Helper()
	_, err := s.Open(t.Context(), ref)
	checkErr(t, "open", err, store.ErrNotFound)
	if ids, err := list(t.Context(), s, ref); len(ids) > 0 || err != nil {
		t.Errorf("listed %v, %v; want nothing", ids, err)
	}
}

func roundTrip(t *testing.T, s store.Store) {
	for _, size := range []int{0, 1, 256 << 10, Large - 1, Large} {
		ref, content := NewRef(), Content(size)
		Put(t, s, ref, content)
		CheckContent(t, s, ref, content)
	}
}

func readsAnywhere(t *testing.T, s store.Store) {
	const size = 300_000
	ref, content := NewRef(), Content(size)
	Put(t, s, ref, content)
	object := Open(t, s, ref)
	if _, err := object.ReadAt(make([]byte, 1), -1); err == nil {
		t.Error("read before the start")
	}
	model := bytes.NewReader(content)
	var readers task.Group
	for seed := range uint64(4) {
		readers.Go(func() error {
			random := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // It must repeat.
			offsets := []int64{size + 1, size, size - 1, 0}
			for range 40 {
				offset, length := offsets[0], 1+random.IntN(50_000)
				got, want := make([]byte, length), make([]byte, length)
				n, err := object.ReadAt(got, offset)
				wantN, wantErr := model.ReadAt(want, offset)
				if n != wantN || err != wantErr || !bytes.Equal(got[:n], want[:n]) { //nolint:errorlint // EOF must come bare.
					t.Errorf("%d bytes at %d: got %d, %v; want %d, %v", length, offset, n, err, wantN, wantErr)
				}
				offsets = append(offsets[1:], random.Int64N(size))
				if n == length && random.IntN(2) == 0 {
					offsets[0] = offset + int64(n)
				}
			}
			return nil
		})
	}
	checkErr(t, "readers", readers.Wait(), nil)
}

func neverReplaces(t *testing.T, s store.Store) {
	ref := NewRef()
	Put(t, s, ref, []byte("first"))
	for _, size := range []int{0, 5, Large - 1, Large} {
		checkErr(t, "second write", s.Put(t.Context(), ref, int64(size), bytes.NewReader(Content(size))), store.ErrExists)
	}
	CheckContent(t, s, ref, []byte("first"))

	// The rival lands after this write has begun.
	ref = NewRef()
	overtaken := io.MultiReader(onRead(func() { Put(t, s, ref, []byte("rival")) }), bytes.NewReader(Content(Large)))
	checkErr(t, "overtaken write", s.Put(t.Context(), ref, Large, overtaken), store.ErrExists)
	CheckContent(t, s, ref, []byte("rival"))
}

// onRead is an empty reader that acts when it is reached.
type onRead func()

func (act onRead) Read([]byte) (int, error) {
	act()
	return 0, io.EOF
}

func oneWriterWins(t *testing.T, s store.Store) {
	ref := NewRef()
	var writers task.Group
	var winners, winningSize atomic.Int64
	for size := range 8 {
		writers.Go(func() error {
			err := s.Put(t.Context(), ref, int64(size), bytes.NewReader(Content(size)))
			if err == nil {
				winners.Add(1)
				winningSize.Store(int64(size))
			} else if !errors.Is(err, store.ErrExists) {
				return err
			}
			return nil
		})
	}
	if err := writers.Wait(); err != nil || winners.Load() != 1 {
		t.Fatalf("%d writers won, %v", winners.Load(), err)
	}
	CheckContent(t, s, ref, Content(int(winningSize.Load())))
}

func failedWrites(t *testing.T, s store.Store) {
	content, ref := Content(Large+1), NewRef()
	for _, size := range []int64{100, Large} {
		cutAt := func(n int64) io.Reader {
			return io.MultiReader(bytes.NewReader(content[:n]), iotest.ErrReader(io.ErrUnexpectedEOF))
		}
		checkErr(t, "short", s.Put(t.Context(), ref, size, bytes.NewReader(content[:size-1])), store.ErrWrongSize)
		checkErr(t, "long", s.Put(t.Context(), ref, size, bytes.NewReader(content[:size+1])), store.ErrWrongSize)
		checkErr(t, "cut midway", s.Put(t.Context(), ref, size, cutAt(size/2)), io.ErrUnexpectedEOF)
		checkErr(t, "failing at its end", s.Put(t.Context(), ref, size, cutAt(size)), io.ErrUnexpectedEOF)

		ctx, cancel := context.WithCancel(t.Context())
		interrupted := io.MultiReader(bytes.NewReader(content[:size-2]), onRead(cancel), strings.NewReader("ab"))
		checkErr(t, "cancelled midway", s.Put(ctx, ref, size, interrupted), context.Canceled)
	}
	checkErr(t, "declared empty", s.Put(t.Context(), ref, 0, strings.NewReader("x")), store.ErrWrongSize)
	checkErr(t, "size unknown", s.Put(t.Context(), ref, -1, strings.NewReader("")), store.ErrWrongSize)
	checkEmpty(t, s, ref)
	Put(t, s, ref, content[:100])
}

func lists(t *testing.T, s store.Store) {
	ref := NewRef()
	checkEmpty(t, s, ref)
	Put(t, s, NewRef(), nil)
	Put(t, s, rings.Ref{Tenant: ref.Tenant, Ring: rings.Features, ID: rings.NewID()}, nil)

	want := make([]rings.ID, 1001) // S3 pages at 1,000
	for i := range want {
		want[i] = rings.NewID()
		Put(t, s, rings.Ref{Tenant: ref.Tenant, Ring: ref.Ring, ID: want[i]}, nil)
	}
	slices.SortFunc(want, func(a, b rings.ID) int { return strings.Compare(a.String(), b.String()) })
	if got, err := list(t.Context(), s, ref); err != nil || !slices.Equal(got, want) {
		t.Errorf("listed %d ids, %v; want %d in order", len(got), err, len(want))
	}
	for id, err := range s.List(t.Context(), ref.Tenant, ref.Ring) {
		if id != want[0] || err != nil {
			t.Errorf("the first is %v, %v", id, err)
		}
		break
	}
}

func deletes(t *testing.T, s store.Store) {
	ref := NewRef()
	checkErr(t, "from a ring never written", s.Delete(t.Context(), ref), nil)
	namesake := rings.Ref{Tenant: ref.Tenant, Ring: rings.Public, ID: ref.ID}
	Put(t, s, ref, []byte("old"))
	Put(t, s, namesake, []byte("kept"))
	checkErr(t, "once", s.Delete(t.Context(), ref), nil)
	checkErr(t, "twice", s.Delete(t.Context(), ref), nil)
	checkEmpty(t, s, ref)
	CheckContent(t, s, namesake, []byte("kept"))
	Put(t, s, ref, []byte("new"))
	CheckContent(t, s, ref, []byte("new"))
}

func checkEveryCallFails(ctx context.Context, t *testing.T, s store.Store, ref rings.Ref, want error) {
	t.Helper()
	checkErr(t, "put", s.Put(ctx, ref, 1, strings.NewReader("x")), want)
	_, err := s.Open(ctx, ref)
	checkErr(t, "open", err, want)
	checkErr(t, "delete", s.Delete(ctx, ref), want)
	if !ref.ID.IsZero() {
		_, err = list(ctx, s, ref)
		checkErr(t, "list", err, want)
	}
}

func badRefs(t *testing.T, s store.Store) {
	id := rings.NewID()
	for _, ref := range []rings.Ref{
		{Tenant: id, Ring: rings.RAM, ID: id},
		{Tenant: id, Ring: rings.Public + 1, ID: id},
		{Ring: rings.Local, ID: id},
		{Tenant: id, Ring: rings.Local},
	} {
		checkEveryCallFails(t.Context(), t, s, ref, store.ErrBadRef)
	}
}

func cancelled(t *testing.T, s store.Store) {
	ref := NewRef()
	Put(t, s, ref, []byte("kept"))
	ctx, cancel := context.WithCancel(t.Context())
	object, err := s.Open(ctx, ref)
	cancel()
	if err != nil {
		t.Fatal(err)
	}
	defer object.Close()
	_, err = object.ReadAt(make([]byte, 1), 0)
	checkErr(t, "read", err, context.Canceled)
	checkEveryCallFails(ctx, t, s, ref, context.Canceled)
	CheckContent(t, s, ref, []byte("kept"))
}
