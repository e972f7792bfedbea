package gate

import (
	"context"
	"runtime"
	"time"

	"go.temporal.io/sdk/client"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/receiving/arrivals"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	// gather lets the work that one request or batch has left be seen together.
	gather = 20 * time.Millisecond
	// startEvery makes a stream of captures into few workflows, each of which costs as much as a capture.
	startEvery = 250 * time.Millisecond
	sweepEvery = 10 * time.Second
	retryPause = 2 * time.Second
)

// Each series uses every core and holds its results until its end, so more at once would only take more memory.
var seriesAtOnce = max(4, runtime.GOMAXPROCS(0))

var errWorkflow = fault.New("workflow_failed", "a workflow could not be run to its end",
	"check that Temporal can be reached; the work is started again from the catalog")

// A Reconciler keeps a workflow running for each series that the catalog has pending.
type Reconciler struct {
	Catalog     *catalog.Catalog
	Temporal    client.Client
	Workstation rings.ID
	// Arrivals holds back a series until it is whole.
	Arrivals *arrivals.Watch
	// Wake makes it look at once, rather than at the next sweep.
	Wake task.Bell
	Log  *safelog.Logger
}

// Run reconciles until ctx ends.
func (r *Reconciler) Run(ctx context.Context) error {
	var jobs task.Group
	running := map[rings.ID]bool{}
	finished := make(chan rings.ID, 2*seriesAtOnce)
	for ctx.Err() == nil {
		// Before the catalog is read, so that finished work is never taken for pending.
		for len(finished) > 0 {
			delete(running, <-finished)
		}
		open, soonest := r.Arrivals.Open()
		pending, err := r.pending(ctx, running, open)
		if err != nil && ctx.Err() == nil {
			r.Log.Error("cannot read pending work from the catalog", safelog.Err(err))
		}
		for _, id := range pending {
			running[id] = true
			jobs.Go(func() error {
				if err := fault.Catch(func() error { return r.gate(ctx, id) }); err != nil && ctx.Err() == nil {
					r.Log.Warn("work will be started again", safelog.ID("id", id), safelog.Err(errWorkflow.Because(err)))
					task.Sleep(ctx, retryPause)
				}
				finished <- id
				r.Wake.Ring()
				return nil
			})
		}
		// A backlog of many series is not slowed.
		var next time.Time
		if len(pending) > 0 && len(running) < seriesAtOnce {
			next = time.Now().Add(startEvery)
		}
		r.Wake.Wait(ctx, min(soonest, sweepEvery))
		task.Sleep(ctx, max(gather, time.Until(next)))
	}
	return jobs.Wait()
}

// pending returns as many series to start as there is room for.
func (r *Reconciler) pending(ctx context.Context, running map[rings.ID]bool, open int) (start []rings.ID, err error) {
	series, err := r.Catalog.PendingSeries(ctx, 2*seriesAtOnce+open)
	for _, id := range series {
		if !running[id] && len(running)+len(start) < seriesAtOnce && r.Arrivals.Close(id) {
			start = append(start, id)
		}
	}
	return start, err
}

func (r *Reconciler) gate(ctx context.Context, series rings.ID) error {
	return flow.Execute(ctx, r.Temporal, wire.WorkstationQueue(r.Workstation), seriesWorkflow, series.String(), series, nil)
}
