package retention

import (
	"context"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Why a rule has destroyed a capture.
const (
	ReasonTermEnded rings.Code = "term_ended"
	ReasonUnclaimed rings.Code = "unclaimed"
)

// longestGap is how long after the last run a scheduled one still trusts the clock.
const longestGap = 31 * day

// ErrMinimumTerm reports captures that the tenant's rules still require it to keep.
var ErrMinimumTerm = fault.New("minimum_term", "a capture or a case is younger than retention.minimum_days, so it has to be kept",
	"withdraw the patient's consents, which stops every use; a capture of someone else can be moved")

// MayErase is [MayDestroy] for a patient's captures and their clinical record, which was last written at a time.
func MayErase(cfg Config, captures []catalog.Capture, written time.Time) error {
	if !written.IsZero() {
		captures = append(slices.Clone(captures), catalog.Capture{Received: catalog.Time{Time: written}, Taken: written.Unix()})
	}
	return MayDestroy(cfg, captures)
}

// MayDestroy refuses captures that are within the minimum term. It is no method, since Config is part of the public settings.
func MayDestroy(cfg Config, captures []catalog.Capture) error {
	var left time.Duration
	for _, capture := range captures {
		if cfg.MinimumDays > 0 && capture.Expires == 0 && !capture.Unassigned {
			// The later of two clocks, so that one that was slow does not shorten the term.
			since := min(time.Since(capture.Received.Time), time.Since(time.Unix(capture.Taken, 0)))
			left = max(left, time.Duration(cfg.MinimumDays)*day-max(0, since))
		}
	}
	if left > 0 {
		return ErrMinimumTerm.With("days left", int64((left+day-1)/day))
	}
	return nil
}

// trustsClock keeps a clock that has leapt ahead from deleting anything until a person has run the rules.
func (r *run) trustsClock(ctx context.Context) (bool, error) {
	const name = "retention"
	last, err := r.rows().HighWater(ctx, name)
	if err != nil || r.report.DryRun {
		return true, err
	}
	if r.actor.Kind == policy.ActorSystem && !last.IsZero() && r.report.AsOf.Sub(last.Time) > longestGap {
		r.Log.Error("over a month has passed since retention last ran, or the clock is wrong; nothing expires until someone runs 'ringfence retention run'")
		return false, nil
	}
	if r.report.AsOf.Sub(last.Time).Abs() < day/2 {
		return true, nil
	}
	return true, r.rows().SetHighWater(ctx, name, r.report.AsOf)
}

// endTerms destroys what has been kept for the whole term.
func (r *run) endTerms(ctx context.Context) error {
	if r.Rules.TermDays == 0 {
		return nil
	}
	return r.eachPage(ctx, r.rows().ReceivedBefore, r.Rules.TermDays, func(due []catalog.Capture) error {
		return r.destroy(ctx, due, ReasonTermEnded, &r.report.TermEnded)
	})
}

// expireUnclaimed counts the days from the first run that saw a capture, so an upgrade or a slow clock shortens no wait.
func (r *run) expireUnclaimed(ctx context.Context) error {
	if r.Rules.UnclaimedDays == 0 {
		return nil
	}
	list := func(ctx context.Context, _ time.Time, after rings.ID, limit int) ([]catalog.Capture, error) {
		return r.rows().Unclaimed(ctx, after, limit)
	}
	return r.eachPage(ctx, list, 0, func(page []catalog.Capture) error {
		var fresh []rings.ID
		var due []catalog.Capture
		for _, capture := range page {
			switch since := capture.UnclaimedSince; {
			case since.IsZero() || since.Before(capture.Received.Time):
				fresh = append(fresh, capture.ID)
			case !since.After(before(r.report.AsOf, r.Rules.UnclaimedDays)):
				due = append(due, capture)
			}
		}
		if len(fresh) > 0 && !r.report.DryRun {
			if err := r.rows().NoteUnclaimed(ctx, fresh); err != nil {
				return err
			}
		}
		return r.destroy(ctx, due, ReasonUnclaimed, &r.report.Unclaimed)
	})
}

// destroy takes each patient's captures together, apart from those on hold.
func (r *run) destroy(ctx context.Context, due []catalog.Capture, reason rings.Code, count *int64) error {
	free := map[rings.ID][]catalog.Capture{}
	for _, capture := range due {
		switch holds, err := r.rows().HoldsOn(ctx, capture.Patient, capture.ID); {
		case err != nil:
			return err
		case len(holds) > 0:
			r.report.OnHold++
		default:
			free[capture.Patient] = append(free[capture.Patient], capture)
		}
	}
	for patient, captures := range free {
		var err error
		if !r.report.DryRun {
			err = r.Corrections.Destroy(ctx, r.actor, captures, reason)
		}
		if err != nil && ctx.Err() == nil {
			r.report.Failed += int64(len(captures))
			r.Log.Warn("retention leaves a patient's captures for its next run", safelog.ID("patient", patient), safelog.Err(err))
		} else {
			*count += int64(len(captures))
		}
	}
	return ctx.Err()
}
