package journal_test

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestEventsOutliveACrashAndAnOutageInOrder(t *testing.T) {
	b := NewBox(t)
	for _, subtype := range []rings.Code{wire.EventStarted, wire.EventSessionOpened, wire.EventSessionClosed} {
		Must(0, b.Journal.Record(b.Journal.Action(subtype, b.Journal.System(), rings.NewID())))
	}
	for range 3 {
		b.Journal.Refused(wire.EventCallerRefused, b.Journal.System(), spool.ErrFull)
	}
	if b.Journal.Replay(func([]audit.Event) error { return io.ErrClosedPipe }) == nil {
		t.Error("a failed replay was taken for a success")
	}
	Must(0, os.Truncate(Must(filepath.Glob(filepath.Join(b.Dir, "audit", "*")))[1], 20))
	b.Restart()
	want := []string{"edge_started", "capture_set_aside audit_queue_damaged", "session_closed", "dicom_caller disk_full"}
	if got := b.Audit(); !slices.Equal(got, want) {
		t.Errorf("replayed %q", got)
	}
	if b.Restart(); b.Status().Events != 0 {
		t.Error("events that were taken are still queued")
	}
}
