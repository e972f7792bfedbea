package gate

import (
	"context"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	seriesAtOnce = 8
	// gather lets the captures of one series arrive together, to share a workflow.
	gather = 20 * time.Millisecond
	// startEvery makes a stream of captures into few workflows, each of which costs as much as a capture.
	startEvery = 250 * time.Millisecond
	sweepEvery = 10 * time.Second
	retryPause = 2 * time.Second
)

var errWorkflow = fault.New("workflow_failed", "a workflow could not be run to its end",
	"check that Temporal can be reached; the work is started again from the catalog")

// A Reconciler keeps a workflow running for each series that the catalog has pending.
type Reconciler struct {
	Catalog     *catalog.Catalog
	Temporal    client.Client
	Workstation rings.ID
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
		pending, err := r.pending(ctx, running)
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
		r.Wake.Wait(ctx, sweepEvery)
		task.Sleep(ctx, max(gather, time.Until(next)))
	}
	return jobs.Wait()
}

// pending returns as many series to start as there is room for.
func (r *Reconciler) pending(ctx context.Context, running map[rings.ID]bool) (start []rings.ID, err error) {
	series, err := r.Catalog.PendingSeries(ctx, 2*seriesAtOnce)
	for _, id := range series {
		if !running[id] && len(running)+len(start) < seriesAtOnce {
			start = append(start, id)
		}
	}
	return start, err
}

func (r *Reconciler) gate(ctx context.Context, series rings.ID) error {
	return Execute(ctx, r.Temporal, wire.WorkstationQueue(r.Workstation), seriesWorkflow, series, series, nil)
}

// Execute runs the workflow for id to its end. The caller must not be waiting on one for the same id.
func Execute(ctx context.Context, temporalClient client.Client, queue, workflowName string, id rings.ID, input, output any) error {
	run, err := temporalClient.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: workflowName + "-" + id.String(), TaskQueue: queue,
		// A run that exists is left from a crash. Every step can be repeated, and replacing it saves waiting out its timeouts.
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_TERMINATE_EXISTING,
	}, workflowName, input)
	if err != nil {
		return err
	}
	return run.Get(ctx, output)
}
