package cloud

import (
	"context"
	"crypto/sha256"
	"sync"

	"go.temporal.io/sdk/client"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// auditOnWorkstation returns what commits an event there. A worker knows of a workstation only from its orders, so each
// is given a hash of every setting with the first event, and audits what has changed before anything done under it.
func auditOnWorkstation(temporalClient client.Client, cfg Config) (func(context.Context, rings.ID, audit.Event) error, error) {
	digests, err := settings.Values(cfg)
	for name, value := range digests {
		digest := sha256.Sum256(value)
		digests[name] = digest[:]
	}
	send := func(ctx context.Context, workstation rings.ID, event audit.Event, digests map[string][]byte) error {
		run, err := temporalClient.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
			ID: wire.AuditWorkflow + "-" + event.ID.String(), TaskQueue: wire.WorkstationQueue(workstation),
		}, wire.AuditWorkflow, event, digests)
		if err != nil {
			return err
		}
		return flow.Await(ctx, temporalClient, run, nil)
	}
	var told sync.Map // of rings.ID
	return func(ctx context.Context, workstation rings.ID, event audit.Event) error {
		if _, done := told.Load(workstation); done {
			return send(ctx, workstation, event, nil)
		}
		err := send(ctx, workstation, event, digests)
		if err == nil {
			told.Store(workstation, true)
		}
		return err
	}, err
}
