package corrections

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	sweptAtOnce = 1000
	retryEvery  = 30 * time.Second
)

// Sweep returns once no store has anything that a correction left behind.
func (d *Desk) Sweep(ctx context.Context) error {
	d.sweeping.Lock()
	defer d.sweeping.Unlock()
	for {
		due, err := d.rows().Unswept(ctx, sweptAtOnce)
		if err != nil || len(due) == 0 {
			return err
		}
		backUp := sync.OnceValue(func() error { return d.Archive.BackUp(ctx) })
		for _, together := range bySeries(due) {
			err = cmp.Or(d.sweepSeries(ctx, together, backUp), err)
		}
		if err != nil {
			return err
		}
	}
}

// ClearRing2 is [Desk.Sweep], but succeeds if only an archive is away.
func (d *Desk) ClearRing2(ctx context.Context) error {
	if d.Sweep(ctx) == nil {
		return nil
	}
	due, err := d.rows().Unswept(ctx, math.MaxInt32)
	for _, together := range bySeries(due) {
		err = cmp.Or(err, d.clearRing2(ctx, together))
	}
	return err
}

// SweepFor is [Desk.Sweep], but succeeds if what is left is of other patients.
func (d *Desk) SweepFor(ctx context.Context, people []rings.ID) error {
	failure := d.Sweep(ctx)
	if failure == nil {
		return nil
	}
	due, err := d.rows().Unswept(ctx, math.MaxInt32)
	if slices.ContainsFunc(due, func(k catalog.Correction) bool {
		return slices.Contains(people, k.Patient) || slices.Contains(people, k.MovedTo)
	}) {
		return failure
	}
	return err
}

func bySeries(all []catalog.Correction) map[rings.ID][]catalog.Correction {
	grouped := map[rings.ID][]catalog.Correction{}
	for _, k := range all {
		grouped[k.Series] = append(grouped[k.Series], k)
	}
	return grouped
}

func (d *Desk) sweepSeries(ctx context.Context, together []catalog.Correction, backUp func() error) error {
	// An export of an old object may still be under way.
	d.registry().AwaitMoves(together[0].Patient)
	var objects []rings.ID
	failure := d.clearRing2(ctx, together)
	for _, k := range together {
		// A restore has taken it back, and Redo is yet to run.
		if _, err := d.rows().CaptureByObject(ctx, k.Object); !errors.Is(err, catalog.ErrNotFound) {
			return cmp.Or[error](err, catalog.ErrShut)
		}
		ref := d.rows().Ref(rings.Local, k.Object)
		objects, failure = append(objects, k.Object), cmp.Or(d.Archive.Local.Delete(ctx, ref), failure)
		for _, name := range k.Destinations {
			place, err := d.Archive.Register.Place(name)
			if err == nil && !k.MovedTo.IsZero() {
				err = backUp()
			}
			if err == nil {
				err = place.Store.Delete(ctx, ref)
			}
			failure = cmp.Or(failure, err)
		}
	}
	if failure != nil {
		return failure
	}
	return d.rows().Swept(ctx, objects)
}

// clearRing2 takes the records out of the series that they were in. If that has been erased since, so have they.
func (d *Desk) clearRing2(ctx context.Context, together []catalog.Correction) error {
	first := together[0]
	unlock, err := d.Editions.Lock(ctx, first.Series)
	if err != nil {
		return err
	}
	defer unlock()
	defer d.registry().Moving(first.Patient)()
	gone := map[rings.ID]bool{}
	var documents []rings.ID
	for _, k := range together {
		gone[k.Record], documents = true, append(documents, k.Documents...)
	}
	series, err := d.rows().Series(ctx, first.Series)
	patient, opening := d.registry().Patient(ctx, first.Patient)
	switch err = cmp.Or(err, opening); {
	case err == nil:
		err = d.Editions.Remove(ctx, first.Actor, patient, series, gone, nil)
	case errors.Is(err, catalog.ErrNotFound):
		err = nil
	case patients.IsUnreadable(err): // no edition can be made without the key
		var all []rings.ID
		all, err = d.Editions.All(ctx, editions.Seed(series))
		slices.Reverse(all)
		documents = append(documents, all...)
	}
	for _, id := range documents {
		err = cmp.Or(err, d.Editions.Ring2.Store.Delete(ctx, d.rows().Ref(rings.Features, id)))
	}
	if err != nil || len(documents) == 0 {
		return err
	}
	// Without a pseudonym, the cloud surveys all of Ring 2.
	return d.Editions.Changed(ctx, patient.Pseudonym, documents...)
}

// Run sweeps until ctx ends.
func (d *Desk) Run(ctx context.Context) error {
	for wait := time.Duration(0); d.Due.Wait(ctx, wait); wait = retryEvery {
		if err := d.AttachOlder(ctx); err != nil && ctx.Err() == nil && !errors.Is(err, catalog.ErrShut) {
			d.Log.Warn("cannot give the earlier damaged files their patients; will keep trying", safelog.Err(err))
		}
		if err := d.Sweep(ctx); err != nil && ctx.Err() == nil {
			d.Log.Warn("a store still has something of a capture that was moved or withdrawn; will keep trying", safelog.Err(err))
		}
	}
	return nil
}
