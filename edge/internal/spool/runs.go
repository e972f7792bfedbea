package spool

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A run is the captures of one association, or of one scan of a folder. The workstation judges
// their series as soon as it hears that the run has ended, where otherwise it waits for a quiet time.
type run struct {
	id rings.ID
	// These are under the queue's lock.
	open, used  bool
	undelivered int
}

type runKey struct{}

// BeginRun returns a context under which captures belong to one run, until end is called.
func (q *queue) BeginRun(ctx context.Context) (_ context.Context, end func()) {
	r := &run{id: rings.NewID(), open: true}
	return context.WithValue(ctx, runKey{}, r), func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		r.open = false
		q.noteIfEnded(r)
	}
}

func runOf(ctx context.Context) *run {
	r, _ := ctx.Value(runKey{}).(*run)
	return r
}

// Run returns the id of the run that the capture came in, if there is one.
func (i Item) Run() rings.ID {
	if i.run == nil {
		return rings.ID{}
	}
	return i.run.id
}

// leave takes a capture that will not be sent again out of its run.
func (q *queue) leave(item Item) {
	if item.run != nil {
		item.run.undelivered--
		q.noteIfEnded(item.run)
	}
}

func (q *queue) noteIfEnded(r *run) {
	if r.open || !r.used {
		return
	}
	// A word that does not fit only costs its series the quiet time.
	if r.undelivered == 0 && len(q.ended) < wire.MaxBatch {
		q.ended = append(q.ended, r.id)
	}
	q.arrived.Ring()
}

// Ended returns the runs whose last capture has been delivered since the last call.
func (q *queue) Ended() []rings.ID {
	q.mu.Lock()
	defer q.mu.Unlock()
	ended := q.ended
	q.ended = nil
	return ended
}

// Following returns the capture at the head of the queue. If there is none, it waits until
// the given time for one, but only while the run of the one before is open.
func (q *queue) Following(ctx context.Context, before Item, until time.Time) (Item, bool) {
	for {
		q.mu.Lock()
		open := before.run != nil && before.run.open
		q.mu.Unlock()
		if item, ok := q.pop(); ok || !open || !time.Now().Before(until) || !q.arrived.Wait(ctx, time.Until(until)) {
			return item, ok
		}
	}
}
