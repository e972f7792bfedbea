package uplink

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/internal/imaging/dimse"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// bench is a spool and an uplink, to a workstation that answers as a test tells it to.
type bench struct {
	*Box
	link   *Uplink
	answer func(http.ResponseWriter, wire.Receipt)
	opened chan string
	held   []wire.Holding
	// Without answerBatch, the workstation is one from before batches.
	answerBatch func(wire.Batch, *wire.BatchReceipt)
}

func honest(w http.ResponseWriter, receipt wire.Receipt) { _ = json.NewEncoder(w).Encode(receipt) }

func newBench(t *testing.T) *bench {
	b, site := &bench{Box: NewBox(t), answer: honest, opened: make(chan string, 100)}, pkitest.NewSite(t)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == wire.HeldPath {
			_ = json.NewEncoder(w).Encode(b.held)
			return
		}
		if r.URL.Path == wire.BatchPath {
			b.takeBatch(w, r)
			return
		}
		manifest, object := Must(base64.StdEncoding.DecodeString(r.Header.Get(wire.ManifestHeader))), bytes.NewReader(Must(io.ReadAll(r.Body)))
		b.opened <- b.Open(manifest, io.NewSectionReader(object, 0, object.Size())).Content
		b.answer(w, wire.Receipt{Version: wire.Version, Capture: Must(wire.ParseManifest(manifest)).Capture.ID, Size: object.Size()})
	}))
	station, _ := site.Machine(t, pki.RoleWorkstation)
	server.TLS = station.MutualServer()
	server.StartTLS()
	t.Cleanup(server.Close)
	credentials, _ := site.Machine(t, pki.RoleEdge)
	b.link = &Uplink{Client: Must(NewClient(server.URL, credentials.Client(), 0)), Spool: b.Spool, Log: safelog.Discard()}
	return b
}

func (b *bench) takeBatch(w http.ResponseWriter, r *http.Request) {
	if b.answerBatch == nil {
		http.NotFound(w, r)
		return
	}
	batch, receipt := Must(wire.ReadBatch(r.Body)), wire.BatchReceipt{Version: wire.Version}
	for _, capture := range batch.Captures {
		object := bytes.NewReader(Must(io.ReadAll(io.LimitReader(r.Body, capture.Size))))
		b.opened <- b.Open(capture.Manifest, io.NewSectionReader(object, 0, object.Size())).Content
		id := Must(wire.ParseManifest(capture.Manifest)).Capture.ID
		receipt.Captures = append(receipt.Captures, wire.BatchAnswer{Status: http.StatusOK, Receipt: wire.Receipt{Version: wire.Version, Capture: id, Size: object.Size()}})
	}
	b.answerBatch(batch, &receipt)
	_ = json.NewEncoder(w).Encode(receipt)
}

func (b *bench) capture(t *testing.T, text string) {
	Must(0, b.Capture(t.Context(), strings.NewReader(text)))
}

// deliver tries what is next, and then restarts, so that only what is on the disk counts.
func (b *bench) deliver(t *testing.T) error {
	parcels, ended := b.link.gather(t.Context())
	_, err := b.link.send(t.Context(), parcels, ended)
	b.Restart()
	b.link.Spool = b.Spool
	return err
}

func TestACaptureIsDeletedOnItsOwnReceiptAlone(t *testing.T) {
	b := newBench(t)
	b.capture(t, "MARKER")
	for name, answer := range map[string]func(http.ResponseWriter, wire.Receipt){
		"an empty 200":    func(http.ResponseWriter, wire.Receipt) {},
		"another capture": func(w http.ResponseWriter, r wire.Receipt) { r.Capture = rings.NewID(); honest(w, r) },
		"another size":    func(w http.ResponseWriter, r wire.Receipt) { r.Size--; honest(w, r) },
		"a server error": func(w http.ResponseWriter, r wire.Receipt) {
			w.WriteHeader(http.StatusServiceUnavailable)
			honest(w, r)
		},
		"a cut connection": func(http.ResponseWriter, wire.Receipt) { panic(http.ErrAbortHandler) },
		"a redirect": func(w http.ResponseWriter, _ wire.Receipt) {
			http.Redirect(w, &http.Request{URL: &url.URL{}}, "/x", http.StatusSeeOther)
		},
	} {
		b.answer = answer
		if err := b.deliver(t); err == nil || b.Status().Backlog != 1 {
			t.Fatalf("after %s: %v, and %+v", name, err, b.Status())
		}
	}
	b.answer = honest
	if err := b.deliver(t); err != nil || b.Status() != (wire.DeviceStatus{}) || <-b.opened != "MARKER" {
		t.Errorf("after the receipt: %v, and %+v", err, b.Status())
	}
}

func TestEachCaptureOfABatchGoesByItsOwnAnswer(t *testing.T) {
	b := newBench(t)
	for _, text := range []string{"taken", "rejected", "busy", "misnamed"} {
		b.capture(t, text)
	}
	b.answerBatch = func(_ wire.Batch, r *wire.BatchReceipt) {
		r.Captures[1].Status, r.Captures[2].Status = http.StatusUnprocessableEntity, http.StatusConflict
		r.Captures[3].Receipt.Capture = r.Captures[0].Receipt.Capture
	}
	if err, status := b.deliver(t), b.Status(); err == nil || status.Backlog != 2 || status.SetAside != 1 || len(b.opened) != 4 {
		t.Fatalf("%v, and %+v", err, status)
	}
	b.answerBatch = func(_ wire.Batch, r *wire.BatchReceipt) { r.Captures = r.Captures[:1] }
	if err := b.deliver(t); err == nil || b.Status().Backlog != 2 {
		t.Fatalf("after a short receipt: %v, and %+v", err, b.Status())
	}
	if err := b.deliver(t); err != nil || b.Status().Backlog != 1 {
		t.Errorf("after a failure, more than one capture went: %v, and %+v", err, b.Status())
	}
}

func TestARunEndsOnlyAfterItsLastReceipt(t *testing.T) {
	b := newBench(t)
	var said []string
	var run rings.ID
	b.answerBatch = func(batch wire.Batch, r *wire.BatchReceipt) {
		if said = append(said, fmt.Sprint(len(batch.Captures), slices.Equal(batch.Ended, []rings.ID{run}))); len(said) == 1 {
			run, r.Captures[1].Status = batch.Captures[0].Run, http.StatusServiceUnavailable
		}
	}
	ctx, end := b.Spool.BeginRun(t.Context())
	Must(0, errors.Join(b.Capture(ctx, strings.NewReader("one")), b.Capture(ctx, strings.NewReader("two"))))
	end()
	for range 3 {
		parcels, ended := b.link.gather(t.Context())
		again, _ := b.link.send(t.Context(), parcels, ended)
		for _, item := range again {
			b.Spool.Return(item)
		}
	}
	if run.IsZero() || !slices.Equal(said, []string{"2 false", "1 false", "0 true"}) {
		t.Errorf("the workstation heard %q", said)
	}
}

func TestWhatCannotBeDeliveredIsSetAsideAndAudited(t *testing.T) {
	b := newBench(t)
	b.capture(t, "damaged")
	entry := Must(filepath.Glob(filepath.Join(b.Spool.Dir, "*.*")))[0]
	Must(0, os.Truncate(entry, Must(os.Stat(entry)).Size()-1))
	Must(0, b.deliver(t))
	b.capture(t, "rejected")
	b.answer = func(w http.ResponseWriter, _ wire.Receipt) { w.WriteHeader(http.StatusUnprocessableEntity) }
	Must(0, b.deliver(t))
	want := []string{"capture_set_aside spool_damaged", "capture_set_aside capture_rejected"}
	if got := b.Audit(); !slices.Equal(got, want) || b.Status() != (wire.DeviceStatus{SetAside: 2}) {
		t.Errorf("%q, and %+v", got, b.Status())
	}
}

func TestOnlyTheWorkstationsWordCommitsAnInstance(t *testing.T) {
	b, references := newBench(t), make([]dimse.Reference, 4)
	check := func(when string, want ...dimse.Verdict) {
		if got := b.link.Commit(t.Context(), references, time.Now()); !slices.Equal(got, want) {
			t.Errorf("%s: %x", when, got)
		}
	}
	check("with no answer", slices.Repeat([]dimse.Verdict{dimse.CannotConfirm}, 4)...)
	b.held = []wire.Holding{wire.HoldingWhole, wire.HoldingNone, wire.HoldingOtherClass, wire.HoldingDamaged}
	check("with an empty spool", dimse.Committed, dimse.NoSuchObject, dimse.ClassConflict, dimse.CannotConfirm)
	b.capture(t, "perhaps the second")
	check("with a backlog", dimse.Committed, dimse.CannotConfirm, dimse.ClassConflict, dimse.CannotConfirm)
}

// The clock here is simulated.
func TestTheCapHoldsOverAllConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget, started := rate.NewLimiter(10_000, 1000), time.Now()
		for range 2 {
			near, far := net.Pipe()
			go func() { _, _ = io.Copy(io.Discard, far) }()
			Must(paced{near, budget}.Write(make([]byte, 50_500)))
			Must(0, near.Close())
		}
		if took := time.Since(started).Round(time.Millisecond); took != 10*time.Second {
			t.Errorf("100,000 bytes after the first burst took %v", took)
		}
	})
}

// The clock here is simulated too.
func TestUploadsGiveWayToABurstForALimitedTimeAndNotOnATightDisk(t *testing.T) {
	b := NewBox(t)
	for _, c := range []struct {
		free        int64
		burst, want time.Duration
	}{{1 << 40, 2 * time.Second, 2 * time.Second}, {1 << 40, time.Minute, 10 * time.Second}, {1 << 29, time.Minute, 0}} {
		synctest.Test(t, func(t *testing.T) {
			b.Free.Store(c.free)
			link, started := &Uplink{Spool: b.Spool, GiveWay: 10 * time.Second}, time.Now()
			link.Heard()
			go func() {
				for time.Since(started) < c.burst {
					time.Sleep(lull / 2)
					link.Heard()
				}
			}()
			link.giveWay(t.Context())
			if waited := time.Since(started).Round(time.Second); waited != c.want {
				t.Errorf("%+v: waited %v", c, waited)
			}
			time.Sleep(2 * c.burst)
		})
	}
}

func TestOnASharedMachineUploadsRestBetweenBatchesOnlyWhileAScannerSends(t *testing.T) {
	b := NewBox(t)
	b.Free.Store(1 << 40)
	for _, c := range []struct {
		shared       bool
		worked, want time.Duration
	}{{false, lull / 4, 0}, {true, lull / 4, 3 * lull / 4}, {true, time.Minute, lull}} {
		synctest.Test(t, func(t *testing.T) {
			link, started := &Uplink{Spool: b.Spool, SharesMachine: c.shared}, time.Now()
			link.Heard()
			if link.rest(t.Context(), c.worked); time.Since(started) != c.want {
				t.Errorf("%+v: rested %v", c, time.Since(started))
			}
		})
	}
}

func TestPlainHTTPIsRefused(t *testing.T) {
	if _, err := NewClient("http://127.0.0.1:8444", nil, 0); !errors.Is(err, errURL) {
		t.Errorf("got %v", err)
	}
}
