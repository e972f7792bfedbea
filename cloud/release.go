package cloud

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

type releaser struct {
	self audit.Source
	// record returns once a workstation has committed the event.
	record       func(ctx context.Context, workstation rings.ID, event audit.Event) error
	ring2, ring3 policy.Destination
	k            int
	budget       float64
	catalogURL   string
	log          *safelog.Logger
	// partWeight and objectsOnSheet are the usual ones if they are 0.
	partWeight, objectsOnSheet int

	// lastManifest is where the search for the last one starts.
	lastManifest atomic.Int64
	lastRegister atomic.Pointer[knownRegister]
}

// A job is one order in a worker's hands. Each of its steps can be repeated, by any worker.
type job struct {
	*releaser
	wire.ReleaseOrder
}

func (j job) gate() *policy.Gate { return policy.NewGate(j.self.Tenant, j.audit) }

func (j job) audit(ctx context.Context, decision policy.Decision) error {
	return j.record(ctx, j.Workstation, j.self.Decision(decision))
}

func (j job) moveBy(actor policy.Actor) policy.Move {
	return policy.Move{Actor: actor, From: j.Table, To: j.Release, Destination: j.ring3.Name}
}

// refuse ends a release that never reached the gate, and audits it as the gate would.
func (j job) refuse(ctx context.Context, cause error) (wire.ReleaseResult, error) {
	result := wire.ReleaseResult{Reason: fault.CodeOf(cause), Why: fault.Explain(cause), Next: fault.HintOf(cause)}
	if ctx.Err() != nil || result.Reason == "" {
		return wire.ReleaseResult{}, cause
	}
	return result, j.audit(ctx, policy.Decision{Move: j.moveBy(j.Actor), Gate: policy.GateRelease, Outcome: policy.OutcomeRefused, Reason: result.Reason})
}

// isPublished reports whether Ring 3 has a release.
func (r *releaser) isPublished(ctx context.Context, release rings.ID) (bool, error) {
	return ring2doc.Exists(ctx, r.ring3.Store, rings.Ref{Tenant: r.self.Tenant, Ring: rings.Public, ID: release})
}

// ignoreExisting lets a step be repeated: writes are whole or absent, so the earlier attempt stands.
func ignoreExisting(err error) error {
	if errors.Is(err, store.ErrExists) {
		return nil
	}
	return err
}
