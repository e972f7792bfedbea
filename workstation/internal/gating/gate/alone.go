package gate

import (
	"cmp"
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	batchSize = 64
	// capturesAtOnce lets the commits of one batch share their fsyncs.
	capturesAtOnce = 4
)

// passAlone decides some of the pending captures that are judged one by one, and reports whether there may be more.
func (k *Keeper) passAlone(ctx context.Context, series rings.ID) (more bool, err error) {
	captures, err := k.Catalog.PendingAlone(ctx, series, batchSize)
	if err != nil || len(captures) == 0 {
		return false, err
	}
	if err := k.announce(ctx); err != nil {
		return false, err
	}
	ids := make([]rings.ID, len(captures))
	for i, capture := range captures {
		ids[i] = capture.ID
	}
	if err := k.Catalog.Record(ctx, k.readsOf(ids)...); err != nil {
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
	defer k.Patients.Moving(capture.Patient)()
	ctx, end := observe.Step(ctx, "deidentify", capture.ID)
	err := fault.Catch(func() error { return k.route(ctx, capture) })
	if _, stopped := errors.AsType[*policy.Refusal](err); stopped {
		err = nil // commit has settled it
	}
	end(err)
	if errors.Is(err, catalog.ErrErased) {
		return k.Catalog.Settle(ctx, capture, catalog.StateRefused, fault.CodeOf(err)) // its row is about to go
	}
	if reason := k.lastingFault(capture.ID, err); reason != "" {
		return k.commitAlone(ctx, capture, k.stopping(capture, policy.OutcomeHeld, reason))
	}
	return err
}

// route sends a capture to the gate for its kind, or stops it unread.
func (k *Keeper) route(ctx context.Context, capture catalog.Capture) error {
	switch {
	case capture.Expires > 0:
		return k.commitAlone(ctx, capture, k.stopping(capture, policy.OutcomeRefused, reasonRecording))
	case capture.Kind == wire.KindReport:
		return k.commitAlone(ctx, capture, k.stopping(capture, policy.OutcomeRefused, catalog.ReasonReport))
	case capture.Unassigned:
		return k.commitAlone(ctx, capture, k.stopping(capture, policy.OutcomeHeld, wire.ReasonAwaitingPatient))
	}
	patient, err := k.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return err
	}
	pass := k.passImage
	if capture.Kind == wire.KindReadings || capture.Kind == wire.KindEvents {
		pass = k.passReadings
	}
	measured, err := pass(ctx, patient, capture)
	if err != nil {
		return err
	}
	if err := k.Editions.Changed(ctx, patient.Pseudonym, editions.OwnDocuments(patient, capture)...); err != nil {
		return err
	}
	return k.Catalog.SettleMeasured(ctx, capture, measured)
}

func (k *Keeper) passReadings(ctx context.Context, patient patients.Patient, capture catalog.Capture) (none catalog.Measured, _ error) {
	window, err := k.open(ctx, patient, capture)
	if err != nil {
		return none, err
	}
	defer window.Close()
	move := k.moveOf(capture)
	summary, err := k.gate(func(ctx context.Context, decision policy.Decision) error {
		return k.commitAlone(ctx, capture, decision)
	}).Summarise(ctx, move, policy.Capture{Content: window, Size: window.Size(), Pseudonym: patient.Pseudonym, Provisional: patient.Provisional})
	if err != nil {
		return none, err
	}
	return none, k.writeOnce(ctx, move.To, summary)
}

func (k *Keeper) passImage(ctx context.Context, patient patients.Patient, capture catalog.Capture) (measured catalog.Measured, _ error) {
	review, err := k.Catalog.Image(ctx, capture.ID)
	if err != nil {
		return measured, err
	}
	move := k.moveOf(capture)
	commit := func(ctx context.Context, decision policy.Decision) error {
		if decision.Move.To != move.To { // of the image, which leaves the capture's state as it is
			return k.Catalog.Record(ctx, destinations.Decision(k.Site, capture.Patient, decision))
		}
		return k.commitAlone(ctx, capture, decision)
	}
	var cleared policy.Record
	err = k.withCapture(ctx, patient, capture, func(shown *parsed.Capture) error {
		asked, err := k.request(ctx, patient, capture, review, shown, new(boxCache))
		if err == nil {
			cleared, err = k.gate(commit).Deidentify(ctx, move, asked.Capture)
			cleared.ImageHeld = cmp.Or(cleared.ImageHeld, asked.undecoded)
		}
		if err == nil {
			measured, err = k.measured(patient, capture.ID, asked.found, false)
		}
		return err
	})
	if err == nil && (review.Reviewed || capture.Methods != "") {
		// The features may be new, or now made with the reviewer's masks.
		err = k.deleteOwn(ctx, patient, capture)
	}
	if err == nil {
		err = k.writeOnce(ctx, move.To, cleared)
	}
	if err == nil && cleared.Image != nil {
		err = k.writeOnce(ctx, k.Catalog.Ref(rings.Features, patient.ImageID(capture.Record)), *cleared.Image)
	}
	if err == nil && cleared.ImageHeld != review.Held {
		err = k.Catalog.HoldImage(ctx, capture.ID, cleared.ImageHeld)
	}
	return measured, err
}

func (k *Keeper) deleteOwn(ctx context.Context, patient patients.Patient, capture catalog.Capture) (err error) {
	for _, id := range editions.OwnDocuments(patient, capture) {
		err = cmp.Or(err, k.Ring2.Store.Delete(ctx, k.Catalog.Ref(rings.Features, id)))
	}
	return err
}

// withdraw takes out of Ring 2 the record of a capture that was to be measured again, and is now stopped.
func (k *Keeper) withdraw(ctx context.Context, capture catalog.Capture) error {
	patient, err := k.Patients.Patient(ctx, capture.Patient)
	if err == nil {
		err = k.deleteOwn(ctx, patient, capture)
	}
	if err != nil {
		return err
	}
	return k.Editions.Changed(ctx, patient.Pseudonym, editions.OwnDocuments(patient, capture)...)
}

// commitAlone stores a decision, and then the state of a capture that goes no further.
func (k *Keeper) commitAlone(ctx context.Context, capture catalog.Capture, decision policy.Decision) error {
	event, again := destinations.Decision(k.Site, capture.Patient, decision), capture.Methods == catalog.MeasureAgain
	event.Payload.Again = again && decision.Outcome == policy.OutcomeAllowed
	err := k.Catalog.RecordDecision(ctx, event, []rings.ID{capture.ID}, []*deid.Trace{decision.Trace})
	if err != nil || decision.Outcome == policy.OutcomeAllowed {
		return err
	}
	// A trace says that the capture itself was found wanting, and not the agreement, the store or the model.
	if again && decision.Trace == nil {
		return k.Catalog.SettleMeasured(ctx, capture, catalog.Measured{Methods: catalog.MeasureFailed})
	}
	if again {
		if err := k.withdraw(ctx, capture); err != nil {
			return err
		}
	}
	return k.Catalog.Settle(ctx, capture, stateAfter(decision.Outcome), decision.Reason)
}

// writeOnce passes over a document that an attempt wrote, whole, and ended before it could say so.
func (k *Keeper) writeOnce(ctx context.Context, ref rings.Ref, cleared policy.Record) error {
	if err := k.Ring2.Write(ctx, cleared.Permit, ref, cleared.Content); !errors.Is(err, store.ErrExists) {
		return fault.Wrap(err, "write to Ring 2")
	}
	return nil
}
