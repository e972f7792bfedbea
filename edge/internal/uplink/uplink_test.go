package uplink

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/ringfence/ringfence/edge/internal/ring0"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/pki"
	"github.com/ringfence/ringfence/internal/pki/pkitest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// bench is a spool and an uplink, to a workstation that answers as a test tells it to.
type bench struct {
	*Uplink
	answer func(http.ResponseWriter, wire.Receipt)
	opened chan string
}

func honest(w http.ResponseWriter, receipt wire.Receipt) { _ = json.NewEncoder(w).Encode(receipt) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newBench(t *testing.T) *bench {
	site, secret := pkitest.NewSite(t), must(wire.NewIntakeSecret(rings.NewKey()))
	b := &bench{answer: honest, opened: make(chan string, 100)}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		manifest := must(wire.ParseManifest(must(base64.StdEncoding.DecodeString(r.Header.Get(wire.ManifestHeader)))))
		object := bytes.NewReader(must(io.ReadAll(r.Body)))
		content := must(sealed.Open(object, object.Size(), must(secret.Unwrap(manifest.DataKey, manifest.Capture)), manifest.Capture))
		b.opened <- string(must(io.ReadAll(io.NewSectionReader(content, 0, content.Size()))))
		b.answer(w, wire.Receipt{Version: wire.Version, Capture: manifest.Capture.ID, Size: object.Size()})
	}))
	station, _ := site.Machine(t, pki.RoleWorkstation)
	server.TLS = station.MutualServer()
	server.StartTLS()
	t.Cleanup(server.Close)

	credentials, device := site.Machine(t, pki.RoleEdge)
	memory := must(ring0.New(64 << 10))
	t.Cleanup(func() { _ = memory.Close() })
	captures := must(spool.Open(spool.Config{
		Dir: t.TempDir(), Device: audit.Source{Tenant: site.Tenant, Device: device.ID},
		IntakeKey: must(wire.ParseIntakeKey(secret.PublicKey())), Memory: memory,
	}))
	b.Uplink = must(New(captures, server.URL, credentials.Client(), safelog.Discard()))
	return b
}

// capture spools text and returns the entry's path.
func (b *bench) capture(t *testing.T, text string) (path string) {
	if err := b.spool.Capture(t.Context(), strings.NewReader(text)); err != nil {
		t.Fatal(err)
	}
	for id := range b.spool.Waiting() {
		path = filepath.Join(b.spool.Dir, id.String())
	}
	return path
}

// onDisk is what a restarted edge would find.
func (b *bench) onDisk() (status wire.DeviceStatus) {
	must(spool.Open(b.spool.Config)).Report(&status)
	return status
}

func TestACaptureIsDeletedOnItsOwnReceiptAlone(t *testing.T) {
	b := newBench(t)
	if entry := must(os.ReadFile(b.capture(t, "MARKER"))); bytes.Contains(entry, []byte("MARKER")) {
		t.Error("the spool holds plaintext")
	}
	for name, answer := range map[string]func(http.ResponseWriter, wire.Receipt){
		"an empty 200":     func(http.ResponseWriter, wire.Receipt) {},
		"another capture":  func(w http.ResponseWriter, r wire.Receipt) { r.Capture = rings.NewID(); honest(w, r) },
		"another size":     func(w http.ResponseWriter, r wire.Receipt) { r.Size--; honest(w, r) },
		"a server error":   func(w http.ResponseWriter, r wire.Receipt) { w.WriteHeader(503); honest(w, r) },
		"a cut connection": func(http.ResponseWriter, wire.Receipt) { panic(http.ErrAbortHandler) },
		"a redirect":       func(w http.ResponseWriter, _ wire.Receipt) { w.Header().Set("Location", "/x"); w.WriteHeader(303) },
	} {
		b.answer = answer
		if err := b.pass(t.Context()); err == nil || b.onDisk().Backlog != 1 {
			t.Fatalf("after %s: %v, and %+v", name, err, b.onDisk())
		}
	}
	b.answer = honest
	if err := b.pass(t.Context()); err != nil || b.onDisk() != (wire.DeviceStatus{}) || <-b.opened != "MARKER" {
		t.Errorf("after the receipt: %v, and %+v", err, b.onDisk())
	}
}

func TestWhatCannotBeDeliveredIsKeptAndStopsNothingElse(t *testing.T) {
	b := newBench(t)
	if err := os.Truncate(b.capture(t, "damaged"), 40); err != nil {
		t.Fatal(err)
	}
	b.capture(t, "")
	if err := b.pass(t.Context()); err != nil || len(b.opened) != 1 || <-b.opened != "" {
		t.Fatalf("the sound capture was not delivered: %v", err)
	}
	b.capture(t, "rejected")
	b.answer = func(w http.ResponseWriter, _ wire.Receipt) { w.WriteHeader(http.StatusUnprocessableEntity) }
	if err := b.pass(t.Context()); err != nil || b.onDisk() != (wire.DeviceStatus{SetAside: 2}) {
		t.Errorf("%v, and %+v", err, b.onDisk())
	}
}

func TestACutSourceLeavesNothingInTheSpool(t *testing.T) {
	b := newBench(t)
	err := b.spool.Capture(t.Context(), io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF)))
	var status wire.DeviceStatus
	b.spool.Report(&status)
	if left := must(os.ReadDir(b.spool.Dir)); !errors.Is(err, io.ErrUnexpectedEOF) || len(left) != 1 || status != (wire.DeviceStatus{}) {
		t.Errorf("%v, leaving %v and %+v", err, left, status)
	}
}

func TestPlainHTTPIsRefused(t *testing.T) {
	if _, err := New(nil, "http://127.0.0.1:8444", nil, safelog.Discard()); !errors.Is(err, errURL) {
		t.Errorf("got %v", err)
	}
}
