package gate

import (
	"context"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// route sends a capture to the gate for its kind, or stops it unread.
func (k *Keeper) route(ctx context.Context, capture catalog.Capture, move policy.Move) error {
	switch {
	case wire.Label{Kind: capture.Kind}.IsRecorded():
		return k.stop(ctx, capture, move, policy.OutcomeRefused, reasonRecording)
	case capture.Unassigned:
		return k.stop(ctx, capture, move, policy.OutcomeHeld, wire.ReasonAwaitingPatient)
	case capture.Kind == wire.KindReadings || capture.Kind == wire.KindEvents:
		return k.passReadings(ctx, capture, move)
	}
	return k.pass(ctx, capture, move)
}

func (k *Keeper) passReadings(ctx context.Context, capture catalog.Capture, move policy.Move) error {
	patient, window, err := k.open(ctx, capture)
	if err != nil {
		return err
	}
	defer window.Close()
	summary, err := k.gate(func(ctx context.Context, decision policy.Decision) error {
		return k.commit(ctx, capture, decision)
	}).Summarise(ctx, move, policy.Capture{Content: window, Size: window.Size(), Pseudonym: patient.Pseudonym, Provisional: patient.Provisional})
	if err != nil {
		return err
	}
	if err := k.writeOnce(ctx, move.To, summary); err != nil {
		return err
	}
	if err := k.Tell(ctx, patient.Pseudonym, move.To.ID); err != nil {
		return err
	}
	return k.Catalog.Settle(ctx, capture, catalog.StateRing2, "")
}
