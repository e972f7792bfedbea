// Package ring2doc is the content of Ring 2: what the workstation writes there
// of each series and lone capture, and how any Ring 2 object is sealed and opened.
package ring2doc

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// Version is that of every Ring 2 document but a series'.
const Version = 1

// The kinds of Ring 2 document.
const (
	KindRecord   rings.Code = "record"
	KindImage    rings.Code = "image"
	KindReadings rings.Code = "readings"
	KindTable    rings.Code = "table"
)

// ErrFormat reports a document that this release cannot read.
var ErrFormat = fault.New("record_format", "a Ring 2 object is of a format that this release does not know",
	"upgrade the cloud workers")

// A Record is what leaves Ring 1 of every capture that passes. It never holds pixels.
// As JSON it is the document of a lone capture, such as a photo or a window of readings.
type Record struct {
	Version int        `json:"version"`
	Kind    rings.Code `json:"kind"`
	// Subject is the patient's random pseudonym.
	Subject rings.ID `json:"subject"`
	// Provisional says that the subject may be the same person as another.
	Provisional bool `json:"provisional,omitempty"`
	// TextRisk says why the image may hold burned-in text, if it may.
	TextRisk rings.Code             `json:"text_risk,omitempty"`
	Measures map[rings.Code]float64 `json:"measures,omitempty"`
	// Methods has the version of each that the measures are by, and Notes the codes of what they could not measure.
	Methods map[rings.Code]int `json:"methods,omitempty"`
	Notes   []rings.Code       `json:"notes,omitempty"`
	// Embeddings come from the operator's own model.
	Embeddings map[rings.Code][]float32 `json:"embeddings,omitempty"`
	// Header is a de-identified DICOM file without its bulk data.
	Header []byte `json:"header"`

	// ID stays the same in every edition of a series. A lone record's is that of its document.
	ID     rings.ID `json:"-"`
	Series Series   `json:"-"`
}

// Seal seals content under a fresh key, which travels in the object, wrapped by
// the root key of ref's ring.
func Seal(keys *keyring.Keyring, ref rings.Ref, content []byte) ([]byte, error) {
	if keys == nil {
		return nil, keyring.ErrNoKey
	}
	dataKey := rings.NewKey()
	keySlot, err := keys.Wrap(rootOf(ref), dataKey, ref.String())
	if err != nil {
		return nil, err
	}
	var object bytes.Buffer
	object.Grow(len(content) + len(content)/1000 + 2<<10) // with the header, and what each chunk adds
	w, err := sealed.NewWriter(&object, dataKey, ref, keySlot)
	if err != nil {
		return nil, err
	}
	if _, err := w.Write(content); err != nil {
		return nil, err
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	return object.Bytes(), nil
}

// Open returns the content of an object that [Seal] made.
func Open(ctx context.Context, from store.Store, keys *keyring.Keyring, ref rings.Ref) ([]byte, error) {
	document, err := Unseal(ctx, from, keys, ref)
	if err != nil {
		return nil, err
	}
	defer document.Close()
	return document.Content()
}

// Parse reads a Ring 2 document. One of another kind than [KindRecord] comes
// back with its Kind alone.
func Parse(content []byte) (Record, error) {
	var r Record
	if err := json.Unmarshal(content, &r); err != nil || r.Version != Version {
		return Record{}, ErrFormat
	}
	return r, nil
}

func rootOf(ref rings.Ref) keyring.Root { return keyring.Root{Tenant: ref.Tenant, Ring: ref.Ring} }
