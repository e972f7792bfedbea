package retention

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

func holdContext(id rings.ID) string { return "hold " + id.String() }

// holdKey is the patient's own where there is one, so that the reference goes with an erasure.
func (k *Keeper) holdKey(ctx context.Context, owner rings.ID) (rings.Key, error) {
	if owner.IsZero() {
		return k.HoldKey, nil
	}
	patient, err := k.registry().Patient(ctx, owner)
	return patient.Key, err
}

// PlaceHold keeps a patient, a capture or everything from deletion and erasure.
func (k *Keeper) PlaceHold(ctx context.Context, actor policy.Actor, order wire.HoldOrder) (wire.Hold, error) {
	hold := catalog.Hold{ID: rings.NewID(), Target: cmp.Or(order.Target, k.registry().Site.Tenant), Owner: order.Target, Placed: catalog.Now()}
	if capture, err := k.rows().Capture(ctx, order.Target); err == nil {
		hold.Owner = capture.Patient
	} else if !errors.Is(err, catalog.ErrNotFound) {
		return wire.Hold{}, err
	}
	key, err := k.holdKey(ctx, hold.Owner)
	if err != nil {
		return wire.Hold{}, err
	}
	hold.Reference = sealed.Encrypt(key, []byte(order.Reference), holdContext(hold.ID))
	return wire.Hold{ID: hold.ID, HoldOrder: order, Placed: hold.Placed.Time}, k.rows().AddHold(ctx, hold, k.holdEvent(audit.TypeAction, "hold_placed", actor, hold))
}

func (k *Keeper) holdEvent(kind audit.Type, subtype rings.Code, actor policy.Actor, hold catalog.Hold) audit.Event {
	event := k.registry().Site.Event(kind, subtype, actor, k.rows().Ref(rings.Local, hold.Target))
	event.Patient, event.Payload.Record = hold.Owner, hold.ID
	return event
}

// ReleaseHold ends a hold.
func (k *Keeper) ReleaseHold(ctx context.Context, actor policy.Actor, id rings.ID) error {
	holds, err := k.rows().Holds(ctx)
	i := slices.IndexFunc(holds, func(h catalog.Hold) bool { return h.ID == id })
	if i < 0 {
		return cmp.Or[error](err, catalog.ErrNotFound)
	}
	return k.rows().ReleaseHold(ctx, id, k.holdEvent(audit.TypeRevoke, "hold_released", actor, holds[i]))
}

// Holds audits that reader reads the holds, and returns them all.
func (k *Keeper) Holds(ctx context.Context, reader policy.Actor) ([]wire.Hold, error) {
	if err := k.rows().Record(ctx, k.registry().Site.Event(audit.TypeView, "holds", reader, rings.Ref{})); err != nil {
		return nil, err
	}
	rows, err := k.rows().Holds(ctx)
	holds := make([]wire.Hold, len(rows))
	for i, row := range rows {
		holds[i] = wire.Hold{ID: row.ID, Placed: row.Placed.Time, Released: row.Released.Time}
		if !row.Owner.IsZero() {
			holds[i].Target = row.Target
		}
		var reference []byte
		key, err := k.holdKey(ctx, row.Owner)
		if err == nil {
			reference, err = sealed.Decrypt(key, row.Reference, holdContext(row.ID))
		}
		if err != nil && !patients.IsUnreadable(err) {
			return nil, err
		}
		holds[i].Reference = string(reference)
	}
	return holds, err
}
