package gate

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// remeasureAtOnce is about how many captures wait to be measured again, so that new ones are not kept long behind them.
const remeasureAtOnce = 500

// measured returns what the catalog keeps of a capture's features, for the people who care for its patient.
func (k *Keeper) measured(patient patients.Patient, capture rings.ID, found features.Found, ofSeries bool) (catalog.Measured, error) {
	kept, shown := catalog.Measured{Methods: k.Rules.methods}, found.Shown(false)
	if !ofSeries {
		shown.Maps = nil // the viewer has them made from the capture
	}
	if len(shown.Measures)+len(shown.Notes) == 0 {
		return kept, nil
	}
	var err error
	kept.Sealed, err = studies.SealMeasures(patient, capture, shown, ofSeries)
	return kept, err
}

// Measure finds a capture's built-in measures and maps, with nothing masked. They are Ring 1 data, whose reading the caller has audited.
func (k *Keeper) Measure(ctx context.Context, capture catalog.Capture) (wire.Measurements, error) {
	var found features.Found
	err := k.withPicture(ctx, capture, func(shown *parsed.Capture) error {
		return fault.Catch(func() (err error) {
			found, err = features.Of(ctx, shown, features.Asked{Optics: capture.Optics})
			return err
		})
	})
	return found.Shown(false), err
}

// Remeasuring counts the captures that earlier methods have measured.
func (k *Keeper) Remeasuring(ctx context.Context) (wire.Remeasuring, error) {
	return k.Catalog.Remeasuring(ctx, k.Rules.methods)
}

// Remeasure sends some more of them through the gate, unless enough are under way. With retry, those that failed count again.
func (k *Keeper) Remeasure(ctx context.Context, actor policy.Actor, retry bool) (wire.Remeasuring, error) {
	if retry {
		if err := k.Catalog.ForgetFailures(ctx); err != nil {
			return wire.Remeasuring{}, err
		}
	}
	before, err := k.Remeasuring(ctx)
	if err = cmp.Or(err, k.Catalog.CheckOpen()); err != nil || before.Outdated == 0 || before.UnderWay >= remeasureAtOnce/2 {
		return before, err
	}
	// They would all fail.
	if lack, err := k.ring2Lack(ctx); err != nil || lack != "" {
		return before, cmp.Or[error](err, &policy.Refusal{Outcome: policy.OutcomeHeld, Reason: lack})
	}
	if err := k.Catalog.Remeasure(ctx, k.Rules.methods, remeasureAtOnce, k.Site.Event(audit.TypeAction, "remeasure", actor, rings.Ref{})); err != nil {
		return before, err
	}
	return k.Remeasuring(ctx)
}
