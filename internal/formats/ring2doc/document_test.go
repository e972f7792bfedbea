package ring2doc_test

import (
	"bytes"
	"context"
	"encoding/json"
	"testing"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

// oneObject is a store that has the same object under every id.
type oneObject struct {
	store.Store
	*bytes.Reader
}

func (o oneObject) Open(context.Context, rings.Ref) (store.Object, error) { return o, nil }
func (oneObject) Close() error                                            { return nil }

func FuzzDocument(f *testing.F) {
	ref := rings.Ref{Tenant: rings.NewID(), Ring: rings.Features, ID: rings.NewID()}
	keys := keyring.Generate(keyring.Root{Tenant: ref.Tenant, Ring: ref.Ring})
	for _, seed := range []string{"", "PAR1", `{"subject":5}`, `{"version":1,"kind":"record","header":"AAAA","subject":"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		unseal := func(content []byte) ring2doc.Document {
			return Must(ring2doc.Unseal(t.Context(), oneObject{Reader: bytes.NewReader(Must(ring2doc.Seal(keys, ref, content)))}, keys, ref))
		}
		anything := unseal(content)
		if subject, err := anything.Subject(); !bytes.Equal(Must(anything.Content()), content) || err == nil && !subject.IsZero() && !bytes.Contains(content, []byte(`"`)) {
			t.Errorf("%q came back changed, or with the subject %s", content, subject)
		}
		record := ring2doc.Record{Version: ring2doc.Version, Kind: ring2doc.KindRecord, Subject: rings.NewID(), Header: content}
		for _, document := range [][]byte{Must(json.Marshal(record)), Must(ring2doc.PackRecords([]ring2doc.Record{record}))} {
			if d := unseal(document); Must(d.Kind()) != record.Kind || Must(d.Subject()) != record.Subject {
				t.Errorf("%s has another kind or subject", document)
			}
		}
	})
}
