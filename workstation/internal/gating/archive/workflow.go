package archive

import (
	"context"
	"sync"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	exportWorkflow = "export-copies"
	batchActivity  = "export-batch"

	sweepEvery = 10 * time.Second
	retryPause = 2 * time.Second
)

// RegisterWorkflow adds the export gate's workflow to a worker.
func (a *Archive) RegisterWorkflow(registry worker.Registry) {
	registry.RegisterWorkflowWithOptions(exportCopies, workflow.RegisterOptions{Name: exportWorkflow})
	registry.RegisterActivityWithOptions(a.SendBatch, activity.RegisterOptions{Name: batchActivity})
}

func exportCopies(ctx workflow.Context, destination rings.Code) error {
	return flow.InBatches(ctx, batchActivity, destination)
}

// Run keeps a workflow going for each destination that has pending copies, so that one which is away holds up no other.
func (a *Archive) Run(ctx context.Context, temporalClient client.Client) error {
	var runs task.Group
	var running sync.Map
	self := a.Register.Site.Device
	for looking := true; looking; looking = a.Pending.Wait(ctx, sweepEvery) {
		names, err := a.rows().PendingDestinations(ctx)
		if err != nil && ctx.Err() == nil {
			a.Log.Error("cannot read pending copies from the catalog", safelog.Err(err))
		}
		for _, name := range names {
			if _, busy := running.LoadOrStore(name, true); busy {
				continue
			}
			runs.Go(func() error {
				defer a.Pending.Ring()
				defer running.Delete(name)
				err := flow.Execute(ctx, temporalClient, wire.WorkstationQueue(self), exportWorkflow, self.String()+"-"+string(name), name, nil)
				if err != nil && ctx.Err() == nil {
					a.Log.Warn("an export will be started again", safelog.Code("destination", name), safelog.Err(err))
					task.Sleep(ctx, retryPause)
				}
				return nil
			})
		}
	}
	return runs.Wait()
}
