package retention

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

func (r *run) expireRing2(ctx context.Context) error {
	done := map[rings.ID]bool{}
	return r.eachPage(ctx, r.rows().InRing2Since, r.Rules.Ring2Days, func(due []catalog.Capture) (err error) {
		for _, capture := range due {
			switch {
			case !capture.JoinsSeries():
				err = cmp.Or(err, r.remove(ctx, capture.Patient, capture.ID, &r.report.Ring2Expired, func() error {
					return r.rows().UnlessOnHold(ctx, capture.Patient, capture.ID, func() error { return r.deleteRecord(ctx, capture) })
				}))
			case !done[capture.Series]:
				done[capture.Series], err = true, cmp.Or(err, r.expireInSeries(ctx, capture.Series))
			}
		}
		return err
	})
}

func (r *run) deleteRecord(ctx context.Context, capture catalog.Capture) error {
	patient, err := r.registry().Patient(ctx, capture.Patient)
	if err != nil {
		return err
	}
	documents := editions.OwnDocuments(patient, capture)
	for _, id := range slices.Backward(documents) {
		if err := r.Editions.Ring2.Store.Delete(ctx, r.rows().Ref(rings.Features, id)); err != nil {
			return err
		}
	}
	if err := r.Editions.Changed(ctx, patient.Pseudonym, documents...); err != nil {
		return err
	}
	return r.noteExpired(ctx, []catalog.Capture{capture})
}

// expireInSeries takes all of a series' records that are due out of it at once. A late slice, or one on hold, stays.
func (r *run) expireInSeries(ctx context.Context, series rings.ID) error {
	unlock, err := r.Editions.Lock(ctx, series)
	if err != nil {
		return err
	}
	defer unlock()
	defer r.rows().KeepHoldsOff()()
	members, err := r.rows().Members(ctx, series)
	if err != nil {
		return err
	}
	var due []catalog.Capture
	for _, m := range members {
		if m.State != catalog.StateRing2 || m.Received.After(before(r.report.AsOf, r.Rules.Ring2Days)) {
			continue
		}
		switch holds, err := r.rows().HoldsOn(ctx, m.Patient, m.ID); {
		case err != nil:
			return err
		case len(holds) > 0:
			r.report.OnHold++
		default:
			due = append(due, m.Capture)
		}
	}
	if len(due) > 0 && !r.report.DryRun {
		err = r.rewriteWithout(ctx, series, due)
	}
	if err != nil && ctx.Err() == nil {
		r.report.Failed += int64(len(due))
		r.Log.Warn("retention leaves a series for its next run", safelog.ID("series", series), safelog.Err(err))
	} else {
		r.report.Ring2Expired += int64(len(due))
	}
	return ctx.Err()
}

func (r *run) rewriteWithout(ctx context.Context, id rings.ID, due []catalog.Capture) error {
	defer r.registry().Moving(due[0].Patient)()
	series, err := r.rows().Series(ctx, id)
	if err != nil {
		return err
	}
	patient, err := r.registry().Patient(ctx, series.Patient)
	if err != nil {
		return err
	}
	expired := map[rings.ID]bool{}
	for _, capture := range due {
		expired[capture.Record] = true
	}
	if err := r.Editions.Remove(ctx, r.actor, patient, series, expired, due); err != nil {
		return err
	}
	return r.noteExpired(ctx, due)
}

func (r *run) noteExpired(ctx context.Context, captures []catalog.Capture) error {
	ids := make([]rings.ID, len(captures))
	for i, capture := range captures {
		ids[i] = capture.ID
	}
	event := r.registry().Site.Event(audit.TypeDelete, "ring2_expired", r.actor, r.rows().Ref(rings.Local, ids[0]))
	event.Patient, event.Destination = captures[0].Patient, destinations.Ring2
	return r.rows().ExpireRecords(ctx, ids, audit.Cover(ids, event))
}
