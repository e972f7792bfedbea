package archive

import (
	"cmp"
	"context"
	"io"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

const workstation rings.Code = "workstation"

// Evict removes a capture's local copy, once the stored one has been read back just now.
// If that one is lost, it is forgotten, so that the next run sends it again.
func (a *Archive) Evict(ctx context.Context, k catalog.Copy) error {
	place, err := a.Register.Place(k.Destination)
	if err != nil {
		return err
	}
	return a.with(ctx, k.Capture, k.Patient, func(it item) error {
		err := it.readBack(ctx, place.Store)
		if ring1.IsLost(err) {
			return a.dropLost(ctx, it, k, place)
		}
		if err != nil {
			return err
		}
		return a.removeLocal(ctx, it, k.Destination)
	})
}

// removeLocal deletes the object first. After a crash, reads fall back on the archive and the next run mends the row.
func (a *Archive) removeLocal(ctx context.Context, it item, destination rings.Code) error {
	return a.rows().UnlessOnHold(ctx, it.Patient, it.ID, func() error {
		if err := a.Local.Delete(ctx, it.ref); err != nil {
			return err
		}
		return a.rows().SetLocal(ctx, it.Capture, catalog.Time{}, a.event(audit.TypeDelete, eventEvicted, a.Register.Site.System(), it.Capture, destination))
	})
}

// Restore brings back each selected capture that is not whole on the workstation,
// and returns how many. The archive keeps its copies.
func (a *Archive) Restore(ctx context.Context, actor policy.Actor, selection wire.Selection) (restored int, err error) {
	captures, err := a.selected(ctx, selection)
	if err != nil {
		return 0, err
	}
	var failure error
	for _, capture := range captures {
		failure = cmp.Or(failure, a.with(ctx, capture.ID, capture.Patient, func(it item) error {
			brought, err := a.bringHome(ctx, actor, it)
			if brought {
				restored++
			}
			return err
		}))
	}
	return restored, failure
}

func (a *Archive) bringHome(ctx context.Context, actor policy.Actor, it item) (brought bool, err error) {
	err = it.readBack(ctx, a.Local)
	if err == nil && !it.LocalSince.IsZero() || err != nil && !ring1.IsLost(err) {
		return false, err
	}
	if err != nil {
		if err := a.fetch(ctx, actor, it); err != nil {
			return false, err
		}
	}
	return true, a.rows().SetLocal(ctx, it.Capture, catalog.Now(), a.event(audit.TypeAction, eventRestored, actor, it.Capture, workstation))
}

func (a *Archive) fetch(ctx context.Context, actor policy.Actor, it item) error {
	source, err := a.openStored(ctx, it.ref)
	if err != nil {
		return err
	}
	defer source.Close()
	permit, err := policy.NewGate(it.ref.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return a.rows().Record(ctx, destinations.Decision(a.Register.Site, it.Patient, decision))
	}).Carry(ctx, policy.Move{Actor: actor, From: a.rows().Ref(rings.Local, it.ID), To: it.ref, Destination: workstation})
	if err != nil {
		return err
	}
	if err := a.Local.Delete(ctx, it.ref); err != nil { // a damaged one
		return err
	}
	home := policy.Destination{Name: workstation, Store: a.Local}
	if err := home.Copy(ctx, permit, it.ref, source.Size(), io.NewSectionReader(source, 0, source.Size())); err != nil {
		return err
	}
	return it.readBack(ctx, a.Local)
}

// PrepareRecall must have succeeded before [Archive.Recall] of these copies. It brings them home, so that they share one run of the backup.
func (a *Archive) PrepareRecall(ctx context.Context, actor policy.Actor, copies []catalog.Copy) error {
	for _, k := range copies {
		if holds, err := a.rows().HoldsOn(ctx, k.Patient, k.Capture); err != nil || len(holds) > 0 {
			continue
		}
		_ = a.with(ctx, k.Capture, k.Patient, func(it item) error { // Recall tries again, and reports it
			_, err := a.bringHome(ctx, actor, it)
			return err
		})
	}
	return a.BackUp(ctx)
}

// Recall deletes a copy from its destination, once the workstation and its backup have the capture whole.
func (a *Archive) Recall(ctx context.Context, actor policy.Actor, k catalog.Copy) error {
	place, err := a.Register.Place(k.Destination)
	if err != nil {
		return err
	}
	return a.with(ctx, k.Capture, k.Patient, func(it item) error {
		brought, err := a.bringHome(ctx, actor, it)
		if brought && err == nil {
			err = a.BackUp(ctx)
		}
		if err != nil {
			return err
		}
		return a.rows().UnlessOnHold(ctx, it.Patient, it.ID, func() error {
			if err := place.Store.Delete(ctx, a.rows().Ref(rings.Local, k.Object)); err != nil {
				return err
			}
			return a.rows().RemoveCopy(ctx, k, a.event(audit.TypeDelete, eventRecalled, actor, it.Capture, k.Destination))
		})
	})
}

// dropLost forgets a copy that no longer reads back, provided that the local one does.
func (a *Archive) dropLost(ctx context.Context, it item, k catalog.Copy, place destinations.Place) error {
	if err := it.readBack(ctx, a.Local); err != nil {
		return err
	}
	if err := place.Store.Delete(ctx, it.ref); err != nil {
		return err
	}
	return cmp.Or[error](a.rows().RemoveCopy(ctx, k), errReadBack)
}
