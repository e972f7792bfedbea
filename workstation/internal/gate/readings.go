package gate

import (
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/ring1"
)

// route sends a capture to the gate for its kind, or stops it unread.
func (k *Keeper) route(ctx context.Context, capture catalog.Capture, move policy.Move) error {
	stop := func(outcome, reason rings.Code) error {
		return k.commit(ctx, capture, policy.Decision{Move: move, Gate: policy.GateDeidentify, Outcome: outcome, Reason: reason})
	}
	switch {
	case wire.Label{Kind: capture.Kind}.IsRecorded():
		return stop(policy.OutcomeRefused, reasonRecording)
	case capture.Unassigned:
		return stop(policy.OutcomeHeld, wire.ReasonAwaitingPatient)
	case capture.Kind == wire.KindReadings || capture.Kind == wire.KindEvents:
		return k.passReadings(ctx, capture, move)
	}
	return k.pass(ctx, capture, move)
}

func (k *Keeper) passReadings(ctx context.Context, capture catalog.Capture, move policy.Move) error {
	patient, err := k.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return err
	}
	window, err := ring1.OpenWrapped(ctx, k.Ring1, k.Catalog.Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
	if err != nil {
		return err
	}
	defer window.Close()
	summary, err := policy.NewGate(k.Site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return k.commit(ctx, capture, decision)
	}).Summarise(ctx, move, policy.Capture{Content: window, Size: window.Size(), Pseudonym: patient.Pseudonym, Provisional: patient.Provisional})
	if err != nil {
		return err
	}
	if err := k.Ring2.Write(ctx, summary.Permit, move.To, summary.Content); err != nil && !errors.Is(err, store.ErrExists) {
		return fault.Wrap(err, "write to Ring 2")
	}
	return k.Catalog.Settle(ctx, capture, catalog.StateRing2, "")
}
