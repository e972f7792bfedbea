package watch

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

type bench struct {
	t      *testing.T
	folder string
	cfg    Config
	logs   bytes.Buffer
	// before runs when a capture has begun.
	before func() error

	mu       sync.Mutex
	captured []string
}

func newBench(t *testing.T) *bench {
	b := &bench{t: t, folder: t.TempDir(), before: func() error { return nil }}
	b.cfg = Config{
		Folder: phi.New(b.folder), Ledger: filepath.Join(t.TempDir(), "ledger"), Log: safelog.New(&b.logs, safelog.Debug),
		Capture: func(_ context.Context, source io.Reader) error {
			if err := b.before(); err != nil {
				return err
			}
			content, err := io.ReadAll(source)
			if err == nil {
				b.mu.Lock()
				defer b.mu.Unlock()
				b.captured = append(b.captured, string(content))
			}
			return err
		},
	}
	return b
}

func (b *bench) write(name, content string) string {
	path := filepath.Join(b.folder, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
		b.t.Fatal(err)
	}
	return path
}

func (b *bench) start() *Watcher {
	watcher, err := New(b.cfg)
	if err != nil {
		b.t.Fatal(err)
	}
	return watcher
}

// scan checks what one scan captures and reports.
func (b *bench) scan(watcher *Watcher, want wire.DeviceStatus, contents ...string) {
	b.t.Helper()
	b.captured, want.Scanned = nil, true
	if err := watcher.Scan(b.t.Context()); err != nil {
		b.t.Fatal(err)
	}
	var got wire.DeviceStatus
	watcher.Report(&got)
	if slices.Sort(b.captured); got != want || !slices.Equal(b.captured, contents) {
		b.t.Errorf("captured %q with %+v, want %q with %+v", b.captured, got, contents, want)
	}
}

func TestEachFileIsCapturedOnceAcrossRestarts(t *testing.T) {
	b := newBench(t)
	b.write("MARKER/deep/.hidden", "a")
	b.write("not utf-8 \xff", "b")
	b.write("empty", "")
	watcher := b.start()
	b.scan(watcher, wire.DeviceStatus{Files: 3}, "", "a", "b")
	b.scan(watcher, wire.DeviceStatus{Files: 3})
	b.write("MARKER/deep/.hidden", "changed")
	b.scan(b.start(), wire.DeviceStatus{Files: 3}, "changed")
	if ledger, _ := os.ReadFile(b.cfg.Ledger); bytes.Contains(ledger, []byte("MARKER")) {
		t.Error("the ledger holds a name")
	}
}

func TestAFileThatIsStillBeingWrittenWaits(t *testing.T) {
	b := newBench(t)
	b.write("file", "half")
	b.cfg.Settle = time.Hour
	b.scan(b.start(), wire.DeviceStatus{Files: 1, Waiting: 1})

	b.cfg.Settle = 0
	watcher := b.start()
	b.before = func() error { b.write("file", "half and more"); return nil }
	b.scan(watcher, wire.DeviceStatus{Files: 1, Waiting: 1})
	b.before = func() error { return nil }
	b.scan(watcher, wire.DeviceStatus{Files: 1}, "half and more")
}

func TestAFullDiskIsLoggedOnceAndRecoveredFromUnaided(t *testing.T) {
	b := newBench(t)
	path := b.write("MARKER", "a")
	b.before = func() error { return &os.PathError{Op: "write", Path: path, Err: syscall.ENOSPC} }
	watcher := b.start()
	b.scan(watcher, wire.DeviceStatus{Files: 1, Waiting: 1})
	b.scan(watcher, wire.DeviceStatus{Files: 1, Waiting: 1})
	if logs := b.logs.Bytes(); bytes.Count(logs, []byte("no space left")) != 1 || bytes.Contains(logs, []byte("MARKER")) {
		t.Errorf("logged %s", logs)
	}
	b.before = func() error { return nil }
	b.scan(watcher, wire.DeviceStatus{Files: 1}, "a")
}

func TestWhatIsNotAPlainFileIsCountedAndStopsNothing(t *testing.T) {
	b := newBench(t)
	outside := filepath.Join(t.TempDir(), "outside")
	if err := errors.Join(
		os.WriteFile(outside, []byte("linked"), 0o600), os.Symlink(outside, filepath.Join(b.folder, "link")),
		syscall.Mkfifo(filepath.Join(b.folder, "pipe"), 0o600),
		os.Symlink(b.folder, filepath.Join(b.folder, "loop")), os.Symlink("nothing", filepath.Join(b.folder, "dangling")),
		os.Truncate(b.write("huge", ""), wire.MaxCaptureBytes+1),
	); err != nil {
		t.Fatal(err)
	}
	b.scan(b.start(), wire.DeviceStatus{Files: 5, Skipped: 3, Unreadable: 1}, "linked")
}

func TestTheLedgerForgetsFilesThatAreGone(t *testing.T) {
	b := newBench(t)
	b.write("stays", "a")
	watcher := b.start()
	for i := range 2 * slack {
		if err := watcher.ledger.add(stamp{byte(i), byte(i >> 8)}); err != nil {
			t.Fatal(err)
		}
	}
	b.scan(watcher, wire.DeviceStatus{Files: 1}, "a")
	if restarted := b.start(); len(restarted.ledger.stamps) != 1 {
		t.Errorf("%d stamps are left", len(restarted.ledger.stamps))
	}
}

func FuzzParseLedger(f *testing.F) {
	f.Add([]byte(ledgerPrefix + "0123456789abcdef cut"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for s := range parseLedger(data) {
			if !bytes.Contains(data, s[:]) {
				t.Errorf("made up the stamp %x", s)
			}
		}
	})
}

func TestASourceIsDeletedOnlyIfToldAndOnlyOnceItIsSafe(t *testing.T) {
	b := newBench(t)
	b.cfg.Delete = true
	path, watcher := b.write("sub/scan", "first"), b.start()
	b.before = func() error { return syscall.ENOSPC }
	b.scan(watcher, wire.DeviceStatus{Files: 1, Waiting: 1})
	b.before = func() error { return nil }
	b.scan(watcher, wire.DeviceStatus{Files: 1}, "first")
	if _, err := os.Stat(path); err == nil {
		t.Error("the captured file is still there")
	}

	captured, _ := inspect(phi.New(b.write("sub/scan", "second")))
	b.write("sub/scan", "written over since")
	if _, err := os.Stat(path); captured.remove() != nil || err != nil {
		t.Fatal(err)
	}
	b.scan(watcher, wire.DeviceStatus{Files: 1}, "written over since")
}
