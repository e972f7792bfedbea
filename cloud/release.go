package cloud

import (
	"context"
	"errors"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/flow"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	buildActivity   = "build-table"
	publishActivity = "publish-table"
)

type releaser struct {
	self audit.Source
	// record returns once a workstation has committed the event.
	record       func(ctx context.Context, workstation rings.ID, event audit.Event) error
	ring2, ring3 policy.Destination
	k            int
	log          *safelog.Logger
}

func (r *releaser) register(registry worker.Registry) {
	registry.RegisterWorkflowWithOptions(release, workflow.RegisterOptions{Name: wire.ReleaseWorkflow})
	registry.RegisterActivityWithOptions(r.buildTable, activity.RegisterOptions{Name: buildActivity})
	registry.RegisterActivityWithOptions(r.publish, activity.RegisterOptions{Name: publishActivity})
}

func release(ctx workflow.Context, order wire.ReleaseOrder) (result wire.ReleaseResult, err error) {
	ctx = flow.WithActivityOptions(ctx)
	if err := workflow.ExecuteActivity(ctx, buildActivity, order).Get(ctx, nil); err != nil {
		return result, err
	}
	err = workflow.ExecuteActivity(ctx, publishActivity, order).Get(ctx, &result)
	return result, err
}

func (r *releaser) publish(ctx context.Context, order wire.ReleaseOrder) (wire.ReleaseResult, error) {
	gate, move := r.gate(order), policy.Move{Actor: order.Actor, From: order.Table, To: order.Release, Destination: r.ring3.Name}
	if _, err := gate.Check(ctx, move); err != nil {
		return wire.ReleaseResult{}, err
	}
	rows, err := r.readTable(ctx, order.Table)
	if err != nil {
		return wire.ReleaseResult{}, err
	}
	cleared, err := gate.Release(ctx, move, rows, r.k)
	result := wire.ReleaseResult{Table: cleared.Table, Withheld: cleared.Withheld}
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		result.Reason = refusal.Reason
		return result, nil
	}
	if err != nil {
		return wire.ReleaseResult{}, err
	}
	return result, ignoreExisting(r.ring3.Write(ctx, cleared.Permit, order.Release, cleared.Content))
}

func (r *releaser) gate(order wire.ReleaseOrder) *policy.Gate {
	return policy.NewGate(r.self.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return r.record(ctx, order.Workstation, r.self.Decision(decision))
	})
}

// ignoreExisting lets a step be repeated: writes are whole or absent, so the earlier attempt stands.
func ignoreExisting(err error) error {
	if errors.Is(err, store.ErrExists) {
		return nil
	}
	return err
}

func auditOnWorkstation(temporalClient client.Client) func(context.Context, rings.ID, audit.Event) error {
	return func(ctx context.Context, workstation rings.ID, event audit.Event) error {
		run, err := temporalClient.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
			ID: wire.AuditWorkflow + "-" + event.ID.String(), TaskQueue: wire.WorkstationQueue(workstation),
		}, wire.AuditWorkflow, event)
		if err != nil {
			return err
		}
		return run.Get(ctx, nil)
	}
}
