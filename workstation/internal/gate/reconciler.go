package gate

import (
	"context"
	"errors"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
)

const (
	seriesAtOnce = 8
	// gather lets the captures of one series arrive together, to share a workflow.
	gather     = 20 * time.Millisecond
	sweepEvery = 10 * time.Second
	retryPause = 2 * time.Second
)

var errWorkflow = fault.New("workflow_failed", "a workflow could not be run to its end",
	"check that Temporal can be reached; the work is started again from the catalog")

// A Reconciler keeps a workflow running for whatever the catalog has pending.
type Reconciler struct {
	Catalog     *catalog.Catalog
	Temporal    client.Client
	Workstation rings.ID
	// Wake makes it look at once, rather than at the next sweep.
	Wake task.Bell
	Log  *safelog.Logger
}

// A job runs one workflow to its end.
type job func(context.Context) error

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
		for id, run := range pending {
			running[id] = true
			jobs.Go(func() error {
				if err := fault.Catch(func() error { return run(ctx) }); err != nil && ctx.Err() == nil {
					r.Log.Warn("work will be started again", safelog.ID("id", id), safelog.Err(errWorkflow.Because(err)))
					task.Sleep(ctx, retryPause)
				}
				finished <- id
				r.Wake.Ring()
				return nil
			})
		}
		r.Wake.Wait(ctx, sweepEvery)
		task.Sleep(ctx, gather)
	}
	return jobs.Wait()
}

// pending returns the work to start: any pending release, and as many series as there is room for.
func (r *Reconciler) pending(ctx context.Context, running map[rings.ID]bool) (map[rings.ID]job, error) {
	series, err := r.Catalog.PendingSeries(ctx, 2*seriesAtOnce)
	if err != nil {
		return nil, err
	}
	releases, err := r.Catalog.Releases(ctx, catalog.StatePending, 1)
	if err != nil {
		return nil, err
	}
	jobs := map[rings.ID]job{}
	for _, id := range series {
		if !running[id] && len(running)+len(jobs) < seriesAtOnce {
			jobs[id] = func(ctx context.Context) error {
				return r.execute(ctx, wire.WorkstationQueue(r.Workstation), seriesWorkflow, id, id, nil)
			}
		}
	}
	for _, release := range releases {
		if !running[release.ID] {
			jobs[release.ID] = func(ctx context.Context) error { return r.release(ctx, release) }
		}
	}
	return jobs, nil
}

func (r *Reconciler) release(ctx context.Context, release catalog.Release) error {
	order := wire.ReleaseOrder{
		Table: r.Catalog.Ref(rings.Features, release.Source), Release: r.Catalog.Ref(rings.Public, release.ID),
		Actor: release.Actor, Workstation: r.Workstation,
	}
	var result wire.ReleaseResult
	err := r.execute(ctx, wire.CloudQueue(order.Table.Tenant), wire.ReleaseWorkflow, release.ID, order, &result)
	if refusal, ok := errors.AsType[*temporal.ApplicationError](err); ok && refusal.NonRetryable() {
		// A policy refusal is final. Its type is its reason.
		err = result.Reason.UnmarshalText([]byte(refusal.Type()))
	}
	if err != nil {
		return err
	}
	return r.Catalog.FinishRelease(ctx, release.ID, result)
}

func (r *Reconciler) execute(ctx context.Context, queue, workflowName string, id rings.ID, input, output any) error {
	run, err := r.Temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: workflowName + "-" + id.String(), TaskQueue: queue,
		// We start only what we are not waiting on, so a run that exists is left from
		// a crash. Every step can be repeated, and replacing it saves waiting out its timeouts.
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_TERMINATE_EXISTING,
	}, workflowName, input)
	if err != nil {
		return err
	}
	return run.Get(ctx, output)
}
