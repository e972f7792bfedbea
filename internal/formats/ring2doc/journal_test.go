package ring2doc_test

import (
	"context"
	"encoding/json"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// numbered is a store that has a lineage up to last, but for the numbers that are lost.
type numbered struct {
	store.Store
	store.Object
	line       ring2doc.Lineage
	last, lost int
	looks      int
}

func (*numbered) Close() error { return nil }

func (s *numbered) Open(_ context.Context, ref rings.Ref) (store.Object, error) {
	if s.looks++; s.line.Number(ref.ID) > s.last || s.line.Number(ref.ID) == s.lost {
		return nil, store.ErrNotFound
	}
	return s, nil
}

func TestTheLastOfALineageIsFoundInAFewLooksEvenPastALostOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := &numbered{line: ring2doc.LineageOf(rings.NewID(), ring2doc.KindEntry), last: rapid.IntRange(0, 1<<20).Draw(t, "last")}
		s.lost = rapid.IntRange(0, max(0, s.last-1)).Draw(t, "lost")
		known := rapid.IntRange(0, 2*s.last+1).Draw(t, "known")
		if got := Must(s.line.Last(t.Context(), s, known)); got != s.last || s.looks > 150 {
			t.Fatalf("found %d in %d looks", got, s.looks)
		}
	})
}

func FuzzParseEntry(f *testing.F) {
	f.Add([]byte(`{"version":1,"kind":"journal","changed":{"7":["000102030405060708090a0b0c0d0e0f"]},"survey":true}`))
	f.Fuzz(func(t *testing.T, content []byte) {
		entry, err := ring2doc.ParseEntry(content)
		if err != nil {
			return
		}
		written := Must(json.Marshal(entry))
		if again := Must(json.Marshal(Must(ring2doc.ParseEntry(written)))); !reflect.DeepEqual(again, written) {
			t.Errorf("%s became %s", written, again)
		}
	})
}
