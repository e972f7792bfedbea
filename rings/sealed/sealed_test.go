package sealed

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/rings"
)

var (
	testKey, _ = rings.KeyFromBytes(bytes.Repeat([]byte{7}, rings.KeySize))
	testRef    = rings.Ref{Tenant: mustID("11111111111111111111111111111111"), Ring: rings.Local, ID: mustID("22222222222222222222222222222222")}
)

func mustID(text string) rings.ID {
	id, _ := rings.ParseID(text)
	return id
}

func content(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func seal(t interface{ Fatal(...any) }, data []byte, piece int) []byte {
	var object bytes.Buffer
	w, err := NewWriter(&object, testKey, testRef, []byte("slot"))
	if err != nil {
		t.Fatal(err)
	}
	for part := range slices.Chunk(data, piece) {
		if _, err := w.Write(part); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return object.Bytes()
}

func openAll(object []byte, key rings.Key, ref rings.Ref) ([]byte, error) {
	r, err := Open(bytes.NewReader(object), int64(len(object)), key, ref)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.NewSectionReader(r, 0, r.Size()))
}

func TestAnyRangeReadsAsThePlaintextDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := max(0, rapid.IntRange(0, 3).Draw(t, "chunks")*chunkSize+rapid.IntRange(-3, 3).Draw(t, "past"))
		data := content(size)
		object := seal(t, data, rapid.IntRange(1000, 200_000).Draw(t, "piece"))
		r, err := Open(bytes.NewReader(object), int64(len(object)), testKey, testRef)
		if err != nil || r.Size() != int64(size) {
			t.Fatalf("Open: %v", err)
		}
		for range 4 {
			offset, length := rapid.Int64Range(0, int64(size)+2).Draw(t, "offset"), rapid.IntRange(1, 2*chunkSize).Draw(t, "length")
			if kept := r.plain; rapid.Bool().Draw(t, "wipe") {
				if r.Wipe(); slices.ContainsFunc(kept, func(b byte) bool { return b != 0 }) {
					t.Fatal("plaintext outlived the wipe")
				}
			}
			got, want := make([]byte, length), make([]byte, length)
			n, err := r.ReadAt(got, offset)
			wantN, wantErr := bytes.NewReader(data).ReadAt(want, offset)
			if n != wantN || !errors.Is(err, wantErr) || !bytes.Equal(got, want) {
				t.Fatalf("ReadAt = %d, %v; want %d, %v", n, err, wantN, wantErr)
			}
		}
	})
}

func TestASwappedObjectDoesNotOpen(t *testing.T) {
	for _, size := range []int{0, 100} {
		object := seal(t, content(size), 100)
		for name, ref := range map[string]rings.Ref{
			"tenant": {Tenant: rings.NewID(), Ring: testRef.Ring, ID: testRef.ID},
			"ring":   {Tenant: testRef.Tenant, Ring: rings.Features, ID: testRef.ID},
			"id":     {Tenant: testRef.Tenant, Ring: testRef.Ring, ID: rings.NewID()},
		} {
			if _, err := openAll(object, testKey, ref); !errors.Is(err, ErrDamaged) {
				t.Errorf("%d bytes under another %s: %v", size, name, err)
			}
		}
		if _, err := openAll(object, rings.NewKey(), testRef); !errors.Is(err, ErrDamaged) {
			t.Errorf("%d bytes under another key: %v", size, err)
		}
	}
}

func TestACutOrExtendedObjectFailsAtOpen(t *testing.T) {
	object := seal(t, content(3*chunkSize-1), chunkSize)
	body := len(object) - 3*sealedChunkSize
	lengths := []int{len(object) + 1, len(object) + sealedChunkSize}
	for chunk := range 4 {
		for past := -body; past < 40; past++ {
			lengths = append(lengths, body+chunk*sealedChunkSize+past)
		}
	}
	padded := slices.Concat(object, object[body:])
	for _, length := range lengths {
		if length == len(object) {
			continue
		}
		if _, err := Open(bytes.NewReader(padded[:length]), int64(length), testKey, testRef); !errors.Is(err, ErrDamaged) {
			t.Fatalf("at %d of %d bytes: %v", length, len(object), err)
		}
	}
}

func TestEveryAlteredBitIsNoticed(t *testing.T) {
	object := seal(t, content(40), 40)
	for bit := range 8 * len(object) {
		altered := slices.Clone(object)
		altered[bit/8] ^= 1 << (bit % 8)
		if _, err := openAll(altered, testKey, testRef); !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrVersion) {
			t.Fatalf("bit %d: %v", bit, err)
		}
	}
}

func TestChunksCannotBeMovedOrBorrowed(t *testing.T) {
	object, twin := seal(t, content(3*chunkSize-1), chunkSize), seal(t, content(3*chunkSize-1), chunkSize)
	body := len(object) - 3*sealedChunkSize
	chunk := func(from []byte, i int) []byte { return from[body+i*sealedChunkSize:][:sealedChunkSize] }
	for name, altered := range map[string][]byte{
		"reordered": slices.Concat(object[:body], chunk(object, 1), chunk(object, 0), chunk(object, 2)),
		"dropped":   slices.Concat(object[:body], chunk(object, 0), chunk(object, 2)),
		"borrowed":  slices.Concat(object[:body], chunk(twin, 0), chunk(object, 1), chunk(object, 2)),
	} {
		if _, err := openAll(altered, testKey, testRef); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

type brokenDisk struct{ writesLeft int }

func (brokenDisk) ReadAt([]byte, int64) (int, error) { return 0, os.ErrDeadlineExceeded }

func (d *brokenDisk) Write(p []byte) (int, error) {
	if d.writesLeft--; d.writesLeft == -1 {
		return 0, os.ErrDeadlineExceeded
	}
	return len(p), nil
}

func TestAFaultOfTheDiskIsNotDamage(t *testing.T) {
	if _, err := Open(brokenDisk{}, 1000, testKey, testRef); errors.Is(err, ErrDamaged) || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("Open: %v", err)
	}
	w, _ := NewWriter(&brokenDisk{writesLeft: 1}, testKey, testRef, nil)
	_, _ = w.Write(content(3 * chunkSize))
	if err := w.Close(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("an object with a hole was finished: %v", err)
	}
}

func TestVersion1StillOpens(t *testing.T) {
	object, err := os.ReadFile("testdata/version1.sealed")
	if err != nil {
		t.Fatal(err)
	}
	slot, _ := KeySlot(bytes.NewReader(object), int64(len(object)))
	if got, err := openAll(object, testKey, testRef); string(got) != "sealed by version 1" || string(slot) != "slot" {
		t.Errorf("got %q with slot %q: %v", got, slot, err)
	}
	object[len(magic)+1] = 2
	if _, err := openAll(object, testKey, testRef); !errors.Is(err, ErrVersion) {
		t.Errorf("version 2: %v", err)
	}
}

func TestASmallValueOpensInItsOwnContextAlone(t *testing.T) {
	value := Encrypt(testKey, []byte("column"), "row 1")
	if got, err := Decrypt(testKey, value, "row 1"); string(got) != "column" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := Decrypt(testKey, value, "row 2"); !errors.Is(err, ErrDamaged) {
		t.Errorf("another context: %v", err)
	}
	for length := range value {
		if _, err := Decrypt(testKey, value[:length], "row 1"); !errors.Is(err, ErrDamaged) {
			t.Errorf("cut to %d: %v", length, err)
		}
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(seal(f, []byte("seed"), 4))
	f.Add([]byte(magic))
	f.Fuzz(func(t *testing.T, object []byte) {
		got, err := openAll(object, testKey, testRef)
		if err == nil && string(got) != "seed" {
			t.Errorf("a forged object opened as %q", got)
		}
	})
}

func BenchmarkSealAndOpen(b *testing.B) {
	data := content(8 << 20)
	object := seal(b, data, 256<<10)
	b.Run("seal", func(b *testing.B) {
		b.SetBytes(int64(len(data)))
		for b.Loop() {
			w, _ := NewWriter(io.Discard, testKey, testRef, nil)
			_, _ = w.Write(data)
			_ = w.Close()
		}
	})
	b.Run("open", func(b *testing.B) {
		b.SetBytes(int64(len(data)))
		for b.Loop() {
			r, _ := Open(bytes.NewReader(object), int64(len(object)), testKey, testRef)
			_, _ = r.ReadAt(data, 0)
		}
	})
}
