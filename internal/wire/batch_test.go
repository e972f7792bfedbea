package wire_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestABatchsHeadIsReadAndNoFurther(t *testing.T) {
	sent := wire.Batch{Captures: []wire.BatchCapture{{Manifest: []byte(`{}`), Size: 3, Run: rings.NewID()}}, Ended: []rings.ID{rings.NewID()}}
	body := bytes.NewBuffer(append(Must(sent.Head()), "abc"...))
	if got := Must(wire.ReadBatch(body)); !reflect.DeepEqual(got, sent) || body.String() != "abc" {
		t.Errorf("got %+v, and %q is left", got, body)
	}
	for name, bad := range map[string]wire.Batch{
		"too many":  {Captures: slices.Repeat(sent.Captures, wire.MaxBatchCaptures+1)},
		"too large": {Captures: []wire.BatchCapture{{Manifest: []byte(`{}`), Size: wire.ResumableBytes + 1}}},
		"negative":  {Captures: []wire.BatchCapture{{Manifest: []byte(`{}`), Size: -1}}},
	} {
		if _, err := wire.ReadBatch(bytes.NewReader(Must(bad.Head()))); !errors.Is(err, wire.ErrBatch) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzReadBatch(f *testing.F) {
	f.Add(Must(wire.Batch{Captures: []wire.BatchCapture{{Manifest: []byte(`{}`), Size: 3}}}.Head()))
	f.Fuzz(func(t *testing.T, body []byte) {
		batch, err := wire.ReadBatch(bytes.NewReader(body))
		if err != nil && !errors.Is(err, wire.ErrBatch) || len(batch.Captures) > wire.MaxBatchCaptures {
			t.Errorf("%d captures, and %v", len(batch.Captures), err)
		}
	})
}
