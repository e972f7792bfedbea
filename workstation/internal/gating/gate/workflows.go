// Package gate moves captures from Ring 1 to Ring 2, a Temporal workflow for
// each series, and keeps the cloud's audit events. Workflows carry ids alone:
// the catalog holds the state, and the reconciler restarts work from it.
package gate

import (
	"context"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const (
	seriesWorkflow = "gate-series"
	batchActivity  = "gate-batch"
	auditActivity  = "record-event"
)

// Register adds the workstation's workflows and activities to a worker.
func (k *Keeper) Register(registry worker.Registry) {
	registry.RegisterWorkflowWithOptions(gateSeries, workflow.RegisterOptions{Name: seriesWorkflow})
	registry.RegisterActivityWithOptions(k.GateBatch, activity.RegisterOptions{Name: batchActivity})
	registry.RegisterWorkflowWithOptions(recordEvent, workflow.RegisterOptions{Name: wire.AuditWorkflow})
	registry.RegisterActivityWithOptions(k.recordCloudEvent, activity.RegisterOptions{Name: auditActivity})
}

func gateSeries(ctx workflow.Context, series rings.ID) error {
	return flow.InBatches(ctx, batchActivity, series)
}

func recordEvent(ctx workflow.Context, event audit.Event, settings map[string][]byte) error {
	return workflow.ExecuteActivity(flow.WithActivityOptions(ctx), auditActivity, event, settings).Get(ctx, nil)
}

// recordCloudEvent takes only what the cloud can have seen, so that it cannot write the history of Ring 1.
// With its first event after a start, a worker gives a hash of each of its settings.
func (k *Keeper) recordCloudEvent(ctx context.Context, event audit.Event, settings map[string][]byte) error {
	const mostSettings = 200
	wellNamed := len(settings) <= mostSettings
	for name := range settings {
		wellNamed = wellNamed && audit.IsSettingKey(name)
	}
	aboutRing1 := event.Target.Ring < rings.Features && event.Outcome == policy.OutcomeAllowed
	if !event.WellFormed() || !wellNamed || len(event.Captures) > 0 || event.Tenant != k.Site.Tenant || event.Device == k.Site.Device || aboutRing1 {
		return &policy.Refusal{Outcome: policy.OutcomeRefused, Reason: reasonForeignEvent}
	}
	if len(settings) > 0 {
		if err := k.NoteSettings(ctx, event.Device, settings); err != nil {
			return err
		}
	}
	return k.Catalog.Record(ctx, event)
}
