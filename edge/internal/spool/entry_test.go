package spool

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func FuzzParseEntry(f *testing.F) {
	source := audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}
	id, _ := rings.ParseID("0123456789abcdef0123456789abcdef")
	ref := rings.Ref{Tenant: source.Tenant, Ring: rings.Local, ID: id}
	var seed bytes.Buffer
	_ = writeManifest(&seed, wire.Manifest{Version: wire.Version, Capture: ref, Event: source.Event(audit.TypeShare, "capture", source.System(), ref)})
	seed.WriteString("object")
	f.Add(append(seed.Bytes(), trailer(int64(seed.Len()), 0)...))
	f.Add([]byte(entryPrefix + "\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, file []byte) {
		entry, err := parseEntry(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), id)
		if err != nil && !errors.Is(err, ErrDamaged) {
			t.Fatalf("bad bytes gave %v", err)
		}
		if err == nil && headSize+len(entry.Manifest)+int(entry.Object.Size())+trailerSize != len(file) {
			t.Error("the parts do not add up to the file")
		}
	})
}
