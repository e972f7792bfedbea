package cloud

import (
	"context"
	"runtime"
	"slices"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	advanceActivity = "advance-tables"
	partActivity    = "build-part"
	// partsPending stays below the number of activities that Temporal lets a workflow wait for.
	partsPending = 1000
)

// partsQueue is apart from the tenant's own, so that a worker takes only as many parts as it can build at once.
func partsQueue(cloudQueue string) string { return cloudQueue + "-parts" }

// partsAtOnce has one more than the cores, for the time that a part waits for its audit events. It bounds a worker's memory.
func partsAtOnce() int { return min(runtime.GOMAXPROCS(0), 4) + 1 }

func (r *releaser) register(registry worker.Registry) {
	registry.RegisterActivityWithOptions(func(ctx context.Context, order wire.ReleaseOrder, p progress) (progress, error) {
		if activity.GetInfo(ctx).Attempt > 1 {
			p.Goal = nil // Ring 2 may have been restored to before it
		}
		return job{r, order}.advance(ctx, p)
	}, activity.RegisterOptions{Name: advanceActivity})
	offer(registry, r, wire.TablesWorkflow, job.refreshTables)
	offer(registry, r, wire.ReleaseWorkflow, job.summarise)
	offer(registry, r, wire.DraftWorkflow, job.draft)
	offer(registry, r, wire.PublishWorkflow, job.publish)
	// It reads Ring 3 alone, so it does not wait for the tables.
	registry.RegisterActivityWithOptions(func(ctx context.Context, order wire.ReleaseOrder) (wire.Published, error) {
		return job{r, order}.show(ctx)
	}, activity.RegisterOptions{Name: wire.ShowWorkflow})
	registry.RegisterWorkflowWithOptions(func(ctx workflow.Context, order wire.ReleaseOrder) (shown wire.Published, err error) {
		err = workflow.ExecuteActivity(flow.WithActivityOptions(ctx), wire.ShowWorkflow, order).Get(ctx, &shown)
		return shown, err
	}, workflow.RegisterOptions{Name: wire.ShowWorkflow})
}

func (r *releaser) registerParts(registry worker.Registry) {
	registry.RegisterActivityWithOptions(func(ctx context.Context, order wire.ReleaseOrder, part partOrder) (builtPart, error) {
		return job{r, order}.buildPart(ctx, part)
	}, activity.RegisterOptions{Name: partActivity})
}

// offer registers a step as a workflow that refreshes the tables, and retries the step until it is done or refused.
func offer[Result any](registry worker.Registry, r *releaser, name string, step func(job, context.Context) (Result, error)) {
	registry.RegisterActivityWithOptions(func(ctx context.Context, order wire.ReleaseOrder) (Result, error) {
		return step(job{r, order}, ctx)
	}, activity.RegisterOptions{Name: name})
	registry.RegisterWorkflowWithOptions(func(ctx workflow.Context, order wire.ReleaseOrder) (result Result, err error) {
		ctx = flow.WithActivityOptions(ctx)
		// Without a journal, the step's own refresh is a survey in any case.
		if order.Journaled && workflow.GetVersion(ctx, "parts", workflow.DefaultVersion, 1) == 1 {
			manifest, err := refreshTogether(ctx, order)
			if err != nil {
				return result, err
			}
			if done, isAllAsked := any(manifest).(Result); isAllAsked && !manifest.IsZero() {
				return done, nil
			}
		}
		err = workflow.ExecuteActivity(ctx, name, order).Get(ctx, &result)
		return result, err
	}, workflow.RegisterOptions{Name: name})
}

// refreshTogether shares each round's parts among the workers. It returns the manifest, or none if rounds are left for the step.
func refreshTogether(ctx workflow.Context, order wire.ReleaseOrder) (rings.ID, error) {
	building := workflow.WithTaskQueue(ctx, partsQueue(workflow.GetInfo(ctx).TaskQueueName))
	var done progress
	for range mostRounds {
		var next progress
		if err := workflow.ExecuteActivity(ctx, advanceActivity, order, done).Get(ctx, &next); err != nil || !next.Manifest.IsZero() {
			return next.Manifest, err
		}
		done = progress{Goal: next.Goal, Round: next.Round}
		for parts := range slices.Chunk(next.ToBuild, partsPending) {
			var pending []workflow.Future
			for _, part := range parts {
				pending = append(pending, workflow.ExecuteActivity(building, partActivity, withoutPlan(order), part))
			}
			for _, future := range pending {
				var built builtPart
				if err := future.Get(ctx, &built); err != nil {
					return rings.ID{}, err
				}
				done.Built = append(done.Built, built)
			}
		}
	}
	return rings.ID{}, nil
}

// withoutPlan keeps a release file from being in the history once for each part.
func withoutPlan(order wire.ReleaseOrder) wire.ReleaseOrder {
	order.Plan = nil
	return order
}
