// Package trail looks after the audit log once its events are committed. It signs
// checkpoints, ships the segments between them to the archive, and after a
// restore takes back from there what the log has lost.
//
// The log is itself the queue, so committing an event never waits for the archive.
package trail

import (
	"context"
	"errors"
	"io"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	mostPerSegment = 4096
	// An archive that is away delays a start or a stop by about this much.
	patience       = 5 * time.Second
	segmentTimeout = 2 * time.Minute
)

// A Trail is safe for concurrent use.
type Trail struct {
	Site    audit.Source
	Catalog *catalog.Catalog
	Signer  *audit.Signer
	Roots   *keyring.Keyring
	Archive Archive
	// Every is the time between checkpoints, and between attempts to ship.
	Every time.Duration
	Log   *safelog.Logger

	shipped atomic.Int64
	trouble atomic.Pointer[wire.Trouble]
	// Only Recover and then Run use these.
	listed, caughtUp bool
	// noting makes comparisons of settings take turns.
	noting sync.Mutex
}

// Checkpoint signs every event so far, and returns the last checkpoint.
func (t *Trail) Checkpoint(ctx context.Context) (audit.Checkpoint, error) {
	size, err := t.Catalog.LogSize(ctx)
	for err == nil {
		var last audit.Checkpoint
		if last, err = t.Catalog.CheckpointUpTo(ctx, math.MaxInt64); err == nil && last.Tree.Size >= size {
			return last, nil
		}
		if err == nil {
			err = t.signAfter(ctx, last.Tree)
		}
	}
	return audit.Checkpoint{}, err
}

func (t *Trail) signAfter(ctx context.Context, start audit.Tree) error {
	events, err := t.Catalog.StoredEvents(ctx, start.Size, start.Size+mostPerSegment)
	if err != nil {
		return err
	}
	if len(events) == 0 {
		return audit.ErrOrder.With("expected event", start.Size)
	}
	next, err := t.Signer.Checkpoint(start.With(events...))
	if err != nil {
		return err
	}
	return t.Catalog.AddCheckpoint(ctx, start, next)
}

// Export writes the whole log. It holds the stored events to the checkpoints
// that were signed at the time, so a changed database gives no export that verifies.
func (t *Trail) Export(ctx context.Context, w io.Writer) error {
	last, err := t.Checkpoint(ctx)
	if err != nil {
		return err
	}
	export := t.Signer.NewExport(w)
	for segment, err := range t.Catalog.Segments(ctx, 0) {
		if err == nil {
			err = export.Add(segment)
		}
		if err != nil {
			return err
		}
		if segment.Tree.Size >= last.Tree.Size {
			break
		}
	}
	return export.Close()
}

// Recover takes back what the archive has and the log lacks. Call it before any
// event is added. If the archive is away it says so, and Run goes on trying.
func (t *Trail) Recover(ctx context.Context) { t.note(ctx, t.catchUp(ctx)) }

// Run signs and ships until ctx ends.
func (t *Trail) Run(ctx context.Context) error {
	signed := task.NewBell()
	// Apart, so that an archive that hangs holds up no checkpoint.
	err := task.All(ctx, func(ctx context.Context) error {
		for more := true; more; more = task.Sleep(ctx, t.Every) {
			if _, err := t.Checkpoint(ctx); err != nil && ctx.Err() == nil {
				t.Log.Error("cannot sign a checkpoint of the audit log", safelog.Err(err))
			}
			signed.Ring()
		}
		return nil
	}, func(ctx context.Context) error {
		for signed.Wait(ctx, t.Every) {
			t.note(ctx, t.ship(ctx))
		}
		return nil
	})
	if t.trouble.Load() == nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		defer cancel()
		_, unsigned := t.Checkpoint(ctx)
		t.note(ctx, errors.Join(unsigned, t.ship(ctx)))
	}
	return err
}

// note logs a trouble when it starts and when it ends.
func (t *Trail) note(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	now := wire.TroubleOf(err)
	switch before := t.trouble.Swap(now); {
	case now != nil && (before == nil || before.Code != now.Code):
		t.Log.Warn("the audit archive is behind; events stay in the catalog, and shipping will be tried again", safelog.Err(err))
	case now == nil && before != nil:
		t.Log.Info("the audit archive has caught up")
	}
}

func (t *Trail) ship(ctx context.Context) (behind error) {
	if !t.caughtUp {
		// A segment that cannot be read back must not keep new ones out.
		if behind = t.catchUp(ctx); !t.listed {
			return behind
		}
	}
	for segment, err := range t.Catalog.Segments(ctx, t.shipped.Load()) {
		if err == nil {
			err = t.add(ctx, segment)
		}
		// The stored mark is where the next start looks from, so it passes nothing unread.
		if err == nil && t.caughtUp {
			err = t.Catalog.SetShipped(ctx, t.Archive.place, segment.Tree.Size)
		}
		if err != nil {
			t.listed, t.caughtUp = false, false
			return err
		}
		// At once, since a stop ships the last events only to an archive that is in no trouble.
		if behind == nil {
			t.note(context.WithoutCancel(ctx), nil)
		}
		t.shipped.Store(segment.Tree.Size)
	}
	return behind
}

func (t *Trail) add(ctx context.Context, segment audit.Segment) error {
	ctx, cancel := context.WithTimeout(ctx, segmentTimeout)
	defer cancel()
	name := spanOf(segment).name()
	object, err := t.seal(ctx, name, segment)
	if err == nil {
		err = t.Archive.shelf.Add(ctx, name, object)
	}
	if errors.Is(err, store.ErrExists) {
		return nil // the name says what it holds
	}
	return err
}

// Status says how far signing and shipping have come.
func (t *Trail) Status(ctx context.Context) (wire.AuditStatus, error) {
	archived := t.shipped.Load()
	last, lastErr := t.Catalog.CheckpointUpTo(ctx, math.MaxInt64)
	size, sizeErr := t.Catalog.LogSize(ctx)
	others, err := t.Catalog.OtherHistories(ctx)
	return wire.AuditStatus{
		Key: t.Signer.PublicKey, Events: size, Signed: last.Tree.Size, Archived: archived,
		Locked: t.Archive.locked, Trouble: t.trouble.Load(), OtherHistories: others,
	}, errors.Join(lastErr, sizeErr, err)
}
