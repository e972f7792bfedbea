// Package watch captures the files that appear in a folder and its subfolders.
// Unless told to delete, it only reads there. It polls, since network shares send no events.
package watch

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	parallel  = 2
	listBatch = 256
)

var errFolder = fault.New("watch_folder", "the watched folder cannot be read",
	"check that it exists, is a folder, and may be read by this user")

// Config is what a watcher needs.
type Config struct {
	Folder phi.Text
	// Ledger is the file that remembers what was captured.
	Ledger string
	// Settle is how long a file must stay unchanged before it counts as whole.
	Settle time.Duration
	// Every is the pause between scans.
	Every time.Duration
	// Delete removes each file once it is on stable storage in the spool.
	Delete  bool
	Capture func(context.Context, io.Reader) error
	// Begin, if set, gives the files that arrive together one context for Capture, and hears when no more are changing.
	Begin func(context.Context) (_ context.Context, end func())
	Log   *safelog.Logger
}

// A Watcher watches one folder.
type Watcher struct {
	cfg    Config
	ledger *ledger
	// firstSeen is when each file that is not yet captured was found in its present state.
	// It counts from started, which takes a third of the memory of a time.
	firstSeen map[stamp]time.Duration
	started   time.Time
	// lastFaults keeps a lasting fault from being logged on every scan.
	lastFaults map[stamp]bool

	mu     sync.Mutex
	status wire.DeviceStatus
}

// New checks the folder and reads the ledger.
func New(cfg Config) (*Watcher, error) {
	folder, err := os.Open(cfg.Folder.Reveal())
	if err != nil {
		return nil, errFolder.Because(err)
	}
	defer folder.Close()
	if _, err := folder.ReadDir(1); err != nil && !errors.Is(err, io.EOF) {
		return nil, errFolder.Because(err)
	}
	captured, err := openLedger(cfg.Ledger)
	if err != nil {
		return nil, fault.Wrap(err, "read the watched folder's ledger")
	}
	return &Watcher{cfg: cfg, ledger: captured, started: time.Now()}, nil
}

// Run scans until ctx ends.
func (w *Watcher) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		if err := w.scanUntilStill(ctx); err != nil {
			return err
		}
		task.Sleep(ctx, w.cfg.Every)
	}
	return nil
}

func (w *Watcher) scanUntilStill(ctx context.Context) error {
	if w.cfg.Begin != nil {
		var end func()
		ctx, end = w.cfg.Begin(ctx)
		defer end()
	}
	for {
		err := w.Scan(ctx)
		var status wire.DeviceStatus
		if w.Report(&status); err != nil || status.Waiting == 0 || !task.Sleep(ctx, w.cfg.Every) {
			return err
		}
	}
}

// Report fills in the watcher's part of a status.
func (w *Watcher) Report(status *wire.DeviceStatus) {
	w.mu.Lock()
	defer w.mu.Unlock()
	status.Scanned, status.Files = w.status.Scanned, w.status.Files
	status.Waiting, status.Unreadable, status.Skipped = w.status.Waiting, w.status.Unreadable, w.status.Skipped
}

// scan is the state of one pass over the folder.
type scan struct {
	present   map[stamp]bool
	firstSeen map[stamp]time.Duration
	// complete is false if a folder could not be listed, so that files may have been missed.
	complete bool

	mu     sync.Mutex
	faults map[stamp]bool
	counts wire.DeviceStatus
}

// Scan captures every file that is new and has settled.
func (w *Watcher) Scan(ctx context.Context) error {
	pass := &scan{present: map[stamp]bool{}, firstSeen: map[stamp]time.Duration{}, faults: map[stamp]bool{}, complete: true}
	var captures task.Group
	captures.SetLimit(parallel)
	w.walk(ctx, pass, w.cfg.Folder, &captures)
	if err := captures.Wait(); err != nil || ctx.Err() != nil {
		return err
	}
	w.firstSeen, w.lastFaults = pass.firstSeen, pass.faults
	if pass.complete {
		if err := w.ledger.keepOnly(pass.present); err != nil {
			w.cfg.Log.Warn("cannot shorten the watched folder's ledger", safelog.Err(err))
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	pass.counts.Scanned = true
	w.status = pass.counts
	return nil
}

// walk lists a folder in batches, since a scanner may leave a great many files in one.
func (w *Watcher) walk(ctx context.Context, pass *scan, dir phi.Text, captures *task.Group) {
	folder, err := os.OpenFile(dir.Reveal(), os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err == nil {
		defer folder.Close()
	}
	for err == nil && ctx.Err() == nil {
		var entries []fs.DirEntry
		entries, err = folder.ReadDir(listBatch)
		for _, entry := range entries {
			if path := phi.New(filepath.Join(dir.Reveal(), entry.Name())); entry.IsDir() {
				w.walk(ctx, pass, path, captures)
			} else {
				w.visit(ctx, pass, path, captures)
			}
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		pass.complete = false
		w.count(pass, stampOfPath(dir.Reveal()), errUnreadable.Because(err))
	}
}

func (w *Watcher) visit(ctx context.Context, pass *scan, path phi.Text, captures *task.Group) {
	found, err := inspect(path)
	if err != nil {
		w.count(pass, stampOfPath(path.Reveal()), err)
		return
	}
	pass.present[found.stamp] = true
	if w.ledger.has(found.stamp) {
		w.count(pass, found.stamp, w.finish(found))
		return
	}
	since, known := w.firstSeen[found.stamp]
	if !known {
		since = time.Since(w.started)
	}
	pass.firstSeen[found.stamp] = since
	// Our own clock alone: a file server's may be wrong, and a copy keeps an old date.
	if time.Since(w.started)-since < w.cfg.Settle {
		w.count(pass, found.stamp, errChanging)
		return
	}
	captures.Go(func() error {
		err := found.capture(ctx, w.cfg.Capture)
		if err == nil {
			if err := w.ledger.add(found.stamp); err != nil {
				w.cfg.Log.Warn("cannot note a captured file; it will be sent again after a restart", safelog.Err(err))
			}
			err = w.finish(found)
		}
		if ctx.Err() == nil {
			w.count(pass, found.stamp, err)
		}
		return nil
	})
}

func (w *Watcher) finish(captured file) error {
	if !w.cfg.Delete {
		return nil
	}
	return captured.remove()
}

// count adds one file to the scan's totals. err is nil if the file is captured.
func (w *Watcher) count(pass *scan, file stamp, err error) {
	pass.mu.Lock()
	defer pass.mu.Unlock()
	pass.counts.Files++
	switch {
	case err == nil:
		return
	case errors.Is(err, errChanging):
		pass.counts.Waiting++
		return
	case errors.Is(err, errUndeletable):
	case errors.Is(err, errNotPlain):
		pass.counts.Skipped++
	case errors.Is(err, errUnreadable) || errors.Is(err, spool.ErrTooLarge):
		pass.counts.Unreadable++
	default:
		pass.counts.Waiting++
	}
	pass.faults[file] = true
	if !w.lastFaults[file] {
		w.cfg.Log.Error("a file in the watched folder needs attention", safelog.Err(err))
	}
}
