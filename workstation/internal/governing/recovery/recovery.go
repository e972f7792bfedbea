// Package recovery makes sure that a workstation knows all that people have forbidden, before it sends or deletes
// anything. It replays the journal, keeps a copy of the decisions in Ring 2, and shuts the gates while it cannot tell.
// docs/internals/recovery.md explains it.
package recovery

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/notices"
	"github.com/ringfence/ringfence/workstation/internal/governing/corrections"
	"github.com/ringfence/ringfence/workstation/internal/governing/erasure"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
)

const (
	startTimeout = 10 * time.Second
	lookEvery    = 5 * time.Second
	// gather lets the commit that rang end, and several decisions share an object.
	gather = 200 * time.Millisecond
)

// Why the gates are shut.
var (
	errUnreachable = fault.New("record_unreachable", "Ring 2 could not be read at the start, so the workstation cannot tell whether its catalog has gone back in time",
		"restore the link to Ring 2, and the gates open by themselves; if nothing was restored or rolled back, an admin can run 'ringfence gates reopen'")
	errLost = fault.New("record_lost", "the catalog was restored, and neither the journal nor Ring 2 can vouch for what was decided after the backup",
		"repeat every later withdrawal, hold, revocation and erasure, and then have an admin run 'ringfence gates reopen'")
	// ErrAdminsOnly turns away whoever may have been revoked.
	ErrAdminsOnly = fault.New("gates_shut", "the workstation has been restored, and admits only admins until it knows who has been revoked",
		"ask an admin to run 'ringfence gates'")
)

// A Warden is safe for concurrent use, once [Warden.Start] has returned.
type Warden struct {
	Journal     *journal.Keeper
	Notices     *notices.Sender
	Eraser      *erasure.Eraser
	Corrections *corrections.Desk
	// Reload is called when accounts or devices may have changed under those who keep them in memory, and Opened when the gates open.
	Reload func(context.Context) error
	Opened func()
	Log    *safelog.Logger

	// mu is held while Ring 2's copy is read or written. next is its first free place, or 0 until it has been read.
	mu   sync.Mutex
	next int64
	// settled says that this start's questions are answered.
	settled bool
	shut    atomic.Pointer[doubt]
}

type doubt struct {
	why        error
	adminsOnly bool
}

func (w *Warden) registry() *patients.Registry { return w.Eraser.Patients }
func (w *Warden) rows() *catalog.Catalog       { return w.registry().Catalog }
func (w *Warden) site() audit.Source           { return w.registry().Site }
func (w *Warden) has(mark journal.Mark) bool   { return mark.IsSet(w.Journal.DataDir) }

// HasCopy reports whether Ring 2 shows that this workstation has run before.
func (w *Warden) HasCopy(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	_, err := w.readPlace(ctx, 1)
	return err == nil
}

// Start brings the catalog up to date. Call it before anything is served. If Ring 2 is away, it succeeds with the gates shut.
func (w *Warden) Start(ctx context.Context) error {
	adopted, err := w.Journal.Open(ctx, w.rows())
	if err == nil && w.has(journal.Behind) {
		w.Log.Warn("the catalog was behind its journal, as after a restore, and has caught up", safelog.Int("captures", adopted))
		err = w.record(ctx, w.site().System(), "journal_replayed", adopted)
	}
	if err != nil {
		return err
	}
	w.setShut(errUnreachable)
	if err := w.Eraser.Replay(ctx); err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := w.settle(ctx, limited); err != nil {
		w.Log.Error("cannot check the catalog against Ring 2; will keep trying", safelog.Err(err))
	}
	if d := w.shut.Load(); d != nil {
		w.Log.Error("the gates are shut", safelog.Err(d.why))
		return w.record(ctx, w.site().System(), "gates_shut", 0)
	}
	return nil
}

func (w *Warden) setShut(why error) {
	if w.rows().SetShut(why != nil); why == nil {
		w.shut.Store(nil)
		w.Opened()
	} else {
		w.shut.Store(&doubt{why, w.has(journal.Lost)})
	}
}

func (w *Warden) record(ctx context.Context, actor policy.Actor, subtype rings.Code, count int64) error {
	event := w.site().Event(audit.TypeAction, subtype, actor, rings.Ref{})
	event.Payload.Count = count
	return w.rows().Record(ctx, event)
}

// settle takes in what only Ring 2 knows, and opens the gates if that leaves no doubt. reach bounds the wait for its first answer.
func (w *Warden) settle(ctx, reach context.Context) error {
	if _, err := w.readPlace(reach, 1); err != nil && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, sealed.ErrDamaged) {
		return err
	}
	found, err := w.takeIn(ctx)
	if err == nil && w.has(journal.Lost) && !found.whole {
		// Once it has been sent the decisions again, it would seem whole.
		err = journal.CopyLost.Set(w.Journal.DataDir)
	}
	if err == nil && found.taken > 0 {
		w.Log.Warn("Ring 2 had decisions that the catalog lacked, as after a restore; they are in force again", safelog.Int("decisions", found.taken))
		err = w.record(ctx, w.site().System(), "decisions_recovered", found.taken)
	}
	// A move comes before an erasure, which would take the capture with the patient whose it is not.
	for _, step := range []func(context.Context) error{w.Reload, w.rework, w.Eraser.CatchUp} {
		if err == nil {
			err = step(ctx)
		}
	}
	if err == nil && w.has(journal.Strays) && w.shut.Load() != nil {
		if err = w.removeStrays(ctx); err == nil {
			err = journal.Strays.Clear(w.Journal.DataDir)
		}
	}
	if err != nil {
		return err
	}
	if w.has(journal.CopyLost) {
		w.settled = true
		w.setShut(errLost)
		return nil
	}
	if err := journal.Lost.Clear(w.Journal.DataDir); err != nil {
		return err
	}
	w.settled = true
	w.setShut(nil)
	return nil
}

func (w *Warden) rework(ctx context.Context) error {
	if !w.has(journal.Behind) {
		return nil
	}
	if err := cmp.Or(w.Corrections.Redo(ctx), w.rows().TellOfEveryone(ctx)); err != nil {
		return err
	}
	return journal.Behind.Clear(w.Journal.DataDir)
}

// Tend settles what the start could not, and then returns once Ring 2 has a copy of every decision.
func (w *Warden) Tend(ctx context.Context) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.settled {
		err = w.settle(ctx, ctx)
	} else if w.next == 0 {
		_, err = w.takeIn(ctx)
	}
	if err == nil {
		err = w.send(ctx)
	}
	if err != nil {
		w.next = 0 // a write that failed may have arrived
	}
	return err
}

// Run tends until ctx ends.
func (w *Warden) Run(ctx context.Context) error {
	var failing bool
	for wait := time.Duration(0); w.Journal.Decided.Wait(ctx, wait) && task.Sleep(ctx, gather); wait = lookEvery {
		err := w.Tend(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			w.Log.Warn("Ring 2 has no copy of the latest decisions; will keep trying", safelog.Err(err))
		}
		failing = err != nil
	}
	return nil
}

// Reopen opens the gates on an admin's word.
func (w *Warden) Reopen(ctx context.Context, actor policy.Actor) error {
	if w.shut.Load() == nil {
		return nil
	}
	dir := w.Journal.DataDir
	if err := cmp.Or(w.record(ctx, actor, "gates_reopened", 0), w.rows().TellOfEveryone(ctx)); err != nil {
		return err
	}
	if err := cmp.Or(journal.Lost.Clear(dir), journal.CopyLost.Clear(dir)); err != nil {
		return err
	}
	w.setShut(nil)
	return nil
}

// Admit returns [ErrAdminsOnly] while an account or a device may have been revoked without the catalog's knowing.
func (w *Warden) Admit() error {
	if d := w.shut.Load(); d != nil && d.adminsOnly {
		return ErrAdminsOnly
	}
	return nil
}

// Shown says whether the gates are open.
func (w *Warden) Shown(ctx context.Context) (wire.Gates, error) {
	uncopied, err := w.rows().Uncopied(ctx, 1)
	gates := wire.Gates{Open: true, Copied: len(uncopied) == 0}
	if d := w.shut.Load(); d != nil {
		gates.Open, gates.AdminsOnly = false, d.adminsOnly
		gates.Reason = &wire.Reason{Code: fault.CodeOf(d.why), Why: fault.Describe(d.why), Next: fault.HintOf(d.why)}
	}
	return gates, err
}
