package archive

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

const (
	batchSize    = 64
	copiesAtOnce = 4

	// reasonBegun marks a pending copy of which the destination may have something.
	reasonBegun rings.Code = "begun"
	reasonLost  rings.Code = "object_lost"
)

var errReadBack = fault.New("archive_read_back", "the archive did not give back what it was sent, so the local copy stays",
	"check the destination's server; the copy is sent again")

// SendBatch decides some pending copies for a destination, and reports whether there may be more.
// It can be repeated: a copy stays pending until it has been read back.
func (a *Archive) SendBatch(ctx context.Context, destination rings.Code) (more bool, err error) {
	copies, err := a.rows().PendingCopies(ctx, destination, batchSize)
	if err != nil {
		return false, err
	}
	var work task.Group
	work.SetLimit(copiesAtOnce)
	for _, k := range copies {
		work.Go(func() error { return a.decide(ctx, k) })
	}
	return len(copies) == batchSize, work.Wait()
}

func (a *Archive) decide(ctx context.Context, k catalog.Copy) error {
	move := policy.Move{Actor: k.Actor, From: a.rows().Ref(rings.Local, k.Capture), To: a.rows().Ref(rings.Local, k.Object), Destination: k.Destination}
	place, err := a.Register.Place(k.Destination)
	if err == nil {
		err = a.with(ctx, k.Capture, k.Patient, func(it item) error { return a.send(ctx, it, k, place, move) })
	}
	var reason rings.Code
	refusal, decided := errors.AsType[*policy.Refusal](err)
	switch {
	case decided:
		reason = refusal.Reason
	case errors.Is(err, destinations.ErrUnknown):
		reason = destinations.ReasonUnknown
	case ring1.IsLost(err):
		reason = reasonLost
	case errors.Is(err, catalog.ErrNotFound):
		return nil
	default:
		return err
	}
	var events []audit.Event
	if !decided {
		events = append(events, destinations.Decision(a.Register.Site, k.Patient,
			policy.Decision{Move: move, Gate: policy.GateExport, Outcome: policy.OutcomeHeld, Reason: reason}))
	}
	if err := a.rows().SetCopy(ctx, k, catalog.StateWaiting, reason, events...); err != nil && !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	// The grounds may have come between the decision and that write.
	return a.resume(ctx, catalog.CopyGroup{Patient: k.Patient, Destination: k.Destination, Reason: reason})
}

func (a *Archive) send(ctx context.Context, it item, k catalog.Copy, place destinations.Place, move policy.Move) error {
	// An attempt that was cut short may have left something, and the grounds may have gone since.
	if k.Reason == reasonBegun {
		if err := place.Store.Delete(ctx, move.To); err != nil {
			return err
		}
	}
	if it.Object != k.Object { // a sound copy has replaced it
		return a.rows().RemoveCopy(ctx, k)
	}
	source, err := a.Everywhere().Open(ctx, it.ref)
	if err != nil {
		return err
	}
	defer source.Close()
	var allowed policy.Decision
	permit, err := policy.NewGate(move.To.Tenant, func(ctx context.Context, decision policy.Decision) error {
		event := destinations.Decision(a.Register.Site, it.Patient, decision)
		if decision.Outcome != policy.OutcomeAllowed {
			return a.rows().Record(ctx, event)
		}
		allowed = decision
		return a.rows().SetCopy(ctx, k, catalog.StatePending, reasonBegun, event)
	}).Under(func(ctx context.Context) (policy.Grounds, error) {
		return a.Grounds(ctx, place.Name, it.Patient)
	}).Export(ctx, move, source, it.key)
	if err != nil {
		return err
	}
	if err := place.Send(ctx, permit); err != nil && !errors.Is(err, store.ErrExists) {
		return err
	}
	if err := it.readBack(ctx, place.Store); ring1.IsLost(err) {
		// If the source is at fault, sending it again would never end.
		return cmp.Or[error](place.Store.Delete(ctx, it.ref), it.readBack(ctx, a.Everywhere()), errReadBack)
	} else if err != nil {
		return err
	}
	done := destinations.Decision(a.Register.Site, it.Patient, allowed)
	done.Subtype = EventExported
	if err := a.rows().SetCopy(ctx, k, catalog.StateStored, "", done); err != nil || !a.IsDue(it.Capture, place.Name) {
		return err
	}
	if err := a.removeLocal(ctx, it, place.Name); !errors.Is(err, catalog.ErrOnHold) {
		return err
	}
	return nil
}

// Resume sends to the gate again each waiting copy whose reason no longer holds.
func (a *Archive) Resume(ctx context.Context) error {
	groups, err := a.rows().CopyGroups(ctx, catalog.StateWaiting)
	for _, group := range groups {
		if err := a.resume(ctx, group); err != nil {
			return err
		}
	}
	return err
}

func (a *Archive) resume(ctx context.Context, group catalog.CopyGroup) error {
	if IsDamage(group.Reason) {
		return nil
	}
	lack, err := a.Lack(ctx, group.Destination, group.Patient, time.Now())
	if err != nil || lack == group.Reason {
		return err
	}
	defer a.Pending.Ring()
	return a.rows().ResumeCopies(ctx, group)
}

// IsDamage reports whether a copy waits for something that no agreement or consent mends.
func IsDamage(reason rings.Code) bool {
	return reason == reasonLost || reason == policy.ReasonNotSealed
}

// Status counts the copies at the gate and past it.
func (a *Archive) Status(ctx context.Context) (wire.Exports, error) {
	status := wire.Exports{Waiting: []wire.Wait{}}
	for state, total := range map[rings.Code]*int64{catalog.StatePending: &status.Pending, catalog.StateStored: &status.Stored, catalog.StateWaiting: nil} {
		groups, err := a.rows().CopyGroups(ctx, state)
		if err != nil {
			return status, err
		}
		for _, group := range groups {
			if total != nil {
				*total += group.Count
			} else {
				status.Waiting = Tally(status.Waiting, group)
			}
		}
	}
	return status, nil
}

// Tally adds a group to the count of its destination and reason.
func Tally(waits []wire.Wait, group catalog.CopyGroup) []wire.Wait {
	const patientsListed = 100
	i := slices.IndexFunc(waits, func(w wire.Wait) bool { return w.Destination == group.Destination && w.Reason.Code == group.Reason })
	if i < 0 {
		i, waits = len(waits), append(waits, wire.Wait{Destination: group.Destination, Reason: gate.Explain(group.Reason)})
	}
	wait := &waits[i]
	if wait.Captures += group.Count; len(wait.Patients) < patientsListed && !slices.Contains(wait.Patients, group.Patient) {
		wait.Patients = append(wait.Patients, group.Patient)
	}
	return waits
}
