package gate

import (
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/features"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

const (
	batchSize = 64
	// capturesAtOnce lets the commits of one batch share their fsyncs.
	capturesAtOnce = 4
)

// A Keeper does the work behind the workflows. It is safe for concurrent use.
type Keeper struct {
	Site         audit.Source
	Catalog      *catalog.Catalog
	Patients     *patients.Registry
	Ring1        store.Store
	Rules        *Rules
	Ring2        policy.Destination
	Destinations *destinations.Register
	// Announce returns once Ring 2 has the notices that are due.
	Announce func(context.Context) error
	// Tell enters in Ring 2's journal that a subject's objects were written or deleted.
	Tell func(ctx context.Context, subject rings.ID, ids ...rings.ID) error
	Log  *safelog.Logger
}

// GateBatch decides some pending captures of a series, and reports whether there may be more.
// It can be repeated: a capture stays pending until its record is stored.
func (k *Keeper) GateBatch(ctx context.Context, series rings.ID) (more bool, err error) {
	captures, err := k.Catalog.PendingCaptures(ctx, series, batchSize)
	if err != nil || len(captures) == 0 {
		return false, err
	}
	// A patient who has refused research is known as such before their first record is.
	if err := k.announce(ctx); err != nil {
		return false, err
	}
	reads := make([]audit.Event, len(captures))
	for i, capture := range captures {
		reads[i] = k.Site.Event(audit.TypeView, "gate_read", k.Site.System(), k.Catalog.Ref(rings.Local, capture.ID))
	}
	if err := k.Catalog.Record(ctx, reads...); err != nil {
		return false, err
	}
	// Without a shared context, so that one capture's fault stops no other.
	var work task.Group
	work.SetLimit(capturesAtOnce)
	for _, capture := range captures {
		work.Go(func() error { return k.decide(ctx, capture) })
	}
	return len(captures) == batchSize, work.Wait()
}

func (k *Keeper) decide(ctx context.Context, capture catalog.Capture) error {
	move := policy.Move{
		Actor: k.Site.System(), Destination: k.Ring2.Name,
		From: k.Catalog.Ref(rings.Local, capture.ID), To: k.Catalog.Ref(rings.Features, capture.Record),
	}
	defer k.Patients.Moving(capture.Patient)()
	ctx, end := observe.Step(ctx, "deidentify", capture.ID)
	err := fault.Catch(func() error { return k.route(ctx, capture, move) })
	if _, stopped := errors.AsType[*policy.Refusal](err); stopped {
		err = nil // commit has settled it
	}
	end(err)
	// These would fail the same way on every retry, so a person has to look.
	var reason rings.Code
	switch {
	case errors.Is(err, catalog.ErrErased):
		return k.Catalog.Settle(ctx, capture, catalog.StateRefused, fault.CodeOf(err)) // its row is about to go
	case ring1.IsLost(err):
		reason = reasonObjectLost
	case errors.Is(err, fault.ErrPanic):
		reason = reasonGateFailed
	case errors.Is(err, features.ErrModelFailed), errors.Is(err, features.ErrAnswer):
		reason = fault.CodeOf(err)
	default:
		return err
	}
	k.Log.Error("a capture is held", safelog.ID("capture", capture.ID), safelog.Code("reason", reason), safelog.Err(err))
	return k.stop(ctx, capture, move, policy.OutcomeHeld, reason)
}

// stop settles a capture on the workstation's own grounds, where the gate gave no decision.
func (k *Keeper) stop(ctx context.Context, capture catalog.Capture, move policy.Move, outcome, reason rings.Code) error {
	return k.commit(ctx, capture, policy.Decision{Move: move, Gate: policy.GateDeidentify, Outcome: outcome, Reason: reason})
}

// commit stores a decision, and then the state of a capture that goes no further.
func (k *Keeper) commit(ctx context.Context, capture catalog.Capture, decision policy.Decision) error {
	err := k.Catalog.RecordDecision(ctx, capture.ID, destinations.Decision(k.Site, capture.Patient, decision), decision.Trace)
	switch {
	case err != nil || decision.Outcome == policy.OutcomeAllowed:
		return err
	case decision.Outcome == policy.OutcomeHeld:
		return k.Catalog.Settle(ctx, capture, catalog.StateHeld, decision.Reason)
	}
	return k.Catalog.Settle(ctx, capture, catalog.StateRefused, decision.Reason)
}

func (k *Keeper) open(ctx context.Context, capture catalog.Capture) (patients.Patient, ring1.Content, error) {
	patient, err := k.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return patient, ring1.Content{}, err
	}
	content, err := ring1.OpenWrapped(ctx, k.Ring1, k.Catalog.Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
	return patient, content, err
}

// writeOnce passes over a document that an attempt wrote, whole, and ended before it could say so.
func (k *Keeper) writeOnce(ctx context.Context, ref rings.Ref, cleared policy.Record) error {
	if err := k.Ring2.Write(ctx, cleared.Permit, ref, cleared.Content); !errors.Is(err, store.ErrExists) {
		return fault.Wrap(err, "write to Ring 2")
	}
	return nil
}

// gate returns the de-identification gate, which moves nothing without the store's agreement.
func (k *Keeper) gate(commit policy.Auditor) *policy.Gate {
	return policy.NewGate(k.Site.Tenant, commit).Under(func(ctx context.Context) (policy.Grounds, error) {
		return k.Destinations.Grounds(ctx, k.Ring2.Name)
	})
}

// ring2Lack returns why nothing may go to Ring 2 now, or "".
func (k *Keeper) ring2Lack(ctx context.Context) (rings.Code, error) {
	grounds, err := k.Destinations.Grounds(ctx, k.Ring2.Name)
	_, lack := grounds.Judge(policy.ScopeRing2, time.Now())
	return lack, err
}

// announce leaves the store alone while it has no agreement, since the gate is about to hold the batch.
func (k *Keeper) announce(ctx context.Context) error {
	if lack, err := k.ring2Lack(ctx); err != nil || lack != "" {
		return err
	}
	return k.Announce(ctx)
}

// Resume makes the captures that wait for an agreement pending once there is one, and reports whether there were any.
func (k *Keeper) Resume(ctx context.Context) (bool, error) {
	if lack, err := k.ring2Lack(ctx); err != nil || lack != "" {
		return false, err
	}
	return k.Catalog.ResumeHeld(ctx, []rings.Code{
		policy.ReasonNoBAA, policy.ReasonBAANotStarted, policy.ReasonBAAExpired, policy.ReasonBAAScope, policy.ReasonBAARegion,
	})
}
