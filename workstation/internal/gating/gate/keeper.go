package gate

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// A Keeper does the work behind the workflows. It is safe for concurrent use.
type Keeper struct {
	// NoteSettings audits what has changed in a cloud worker's settings.
	NoteSettings func(ctx context.Context, worker rings.ID, digests map[string][]byte) error

	Site         audit.Source
	Catalog      *catalog.Catalog
	Patients     *patients.Registry
	Ring1        store.Store
	Rules        *Rules
	Ring2        policy.Destination
	Editions     *editions.Shelf
	Destinations *destinations.Register
	// Announce returns once Ring 2 has the notices that are due.
	Announce func(context.Context) error
	// WorkDir is where a long series waits, sealed, for its end.
	WorkDir string
	Log     *safelog.Logger
}

// GateBatch decides what a series has pending, and reports whether there may be more.
// It can be repeated: a capture stays pending until its record is stored.
func (k *Keeper) GateBatch(ctx context.Context, series rings.ID) (more bool, err error) {
	unlock, err := k.Editions.Lock(ctx, series)
	if err != nil {
		return false, err
	}
	defer unlock()
	more, err = k.passAlone(ctx, series)
	return more, cmp.Or(k.passSeries(ctx, series), err)
}

func (k *Keeper) moveOf(capture catalog.Capture) policy.Move {
	return policy.Move{
		Actor: k.Site.System(), Destination: k.Ring2.Name,
		From: k.Catalog.Ref(rings.Local, capture.ID), To: k.Catalog.Ref(rings.Features, capture.Record),
	}
}

// stopping is the workstation's own decision, where the gate gave none.
func (k *Keeper) stopping(capture catalog.Capture, outcome, reason rings.Code) policy.Decision {
	return policy.Decision{Move: k.moveOf(capture), Gate: policy.GateDeidentify, Outcome: outcome, Reason: reason}
}

func stateAfter(outcome rings.Code) rings.Code {
	switch outcome {
	case policy.OutcomeAllowed:
		return catalog.StateRing2
	case policy.OutcomeHeld:
		return catalog.StateHeld
	}
	return catalog.StateRefused
}

// lastingFault logs and names a fault that every retry would meet, so that a person has to look. Otherwise it returns "".
func (k *Keeper) lastingFault(capture rings.ID, err error) (reason rings.Code) {
	switch {
	case ring1.IsLost(err):
		reason = reasonObjectLost
	case errors.Is(err, fault.ErrPanic):
		reason = reasonGateFailed
	case errors.Is(err, features.ErrModelFailed), errors.Is(err, features.ErrAnswer):
		reason = fault.CodeOf(err)
	default:
		return ""
	}
	k.Log.Error("the gate cannot judge a capture", safelog.ID("capture", capture), safelog.Code("reason", reason), safelog.Err(err))
	return reason
}

// readsOf returns the events that must be committed before the gate reads captures.
func (k *Keeper) readsOf(captures []rings.ID) []audit.Event {
	return audit.Cover(captures, k.Site.Event(audit.TypeView, "gate_read", k.Site.System(), k.Catalog.Ref(rings.Local, captures[0])))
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
