package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
)

var capture = rings.Ref{Tenant: rings.NewID(), Ring: rings.Local, ID: rings.NewID()}

func TestADataKeyUnwrapsAtOneWorkstationForOneCapture(t *testing.T) {
	secret, _ := NewIntakeSecret(rings.NewKey())
	other, _ := NewIntakeSecret(rings.NewKey())
	public, err := ParseIntakeKey("\uFEFF" + secret.PublicKey() + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	dataKey := rings.NewKey()
	wrapped, _ := public.Wrap(dataKey, capture)
	if got, err := secret.Unwrap(wrapped, capture); err != nil || !bytes.Equal(got.Reveal(), dataKey.Reveal()) {
		t.Fatalf("Unwrap: %v", err)
	}
	if _, err := other.Unwrap(wrapped, capture); !errors.Is(err, ErrOtherWorkstation) {
		t.Errorf("another workstation: %v", err)
	}
	if _, err := secret.Unwrap(wrapped, rings.Ref{Tenant: capture.Tenant, Ring: rings.Local, ID: rings.NewID()}); err == nil {
		t.Error("unwrapped for another capture")
	}
}

func FuzzParseManifest(f *testing.F) {
	source := audit.Source{Tenant: capture.Tenant, Device: rings.NewID()}
	seed, _ := json.Marshal(Manifest{Version: Version, Capture: capture, DataKey: []byte("key"), Event: source.Event(audit.TypeShare, "capture", source.System(), capture)})
	if _, err := ParseManifest(seed); err != nil {
		f.Fatal(err)
	}
	f.Add(seed)
	f.Add(bytes.Replace(seed, []byte(`"subtype":"capture"`), []byte(`"subtype":"DOE^JANE"`), 1))
	f.Fuzz(func(t *testing.T, text []byte) {
		manifest, err := ParseManifest(text)
		if event, _ := json.Marshal(manifest.Event); err == nil && bytes.ContainsAny(event, "^ \\") {
			t.Errorf("free text came through in %s", event)
		}
	})
}
