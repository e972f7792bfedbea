package retention

import (
	"cmp"
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const rulesChoice = "retention"

// Why the rules are not changed.
var (
	ErrRules = fault.New("bad_retention", "the term is shorter than the minimum, or the minimum is shorter than the settings file's",
		"lengthen it; only the operator can lower the minimum of the settings file")
	ErrDestroysNow = fault.New("term_has_passed", "some captures or cases are older than that term, so the next run would destroy them",
		"check the number, which is in days; if it is right, confirm that they are to go")
)

func daysOf(cfg Config) wire.RetentionRules {
	return wire.RetentionRules{LocalDays: cfg.LocalDays, Ring2Days: cfg.Ring2Days, TermDays: cfg.TermDays, MinimumDays: cfg.MinimumDays, UnclaimedDays: cfg.UnclaimedDays}
}

// with returns the settings file's rules as a choice changes them. The file's minimum always holds.
func (k *Keeper) with(chosen *wire.RetentionRules) Config {
	cfg := k.Rules
	if chosen != nil {
		cfg.LocalDays, cfg.Ring2Days, cfg.UnclaimedDays, cfg.MinimumDays = chosen.LocalDays, chosen.Ring2Days, chosen.UnclaimedDays, max(cfg.MinimumDays, chosen.MinimumDays)
		if cfg.TermDays = chosen.TermDays; cfg.TermDays > 0 {
			cfg.TermDays = max(cfg.TermDays, cfg.MinimumDays)
		}
	}
	return cfg
}

// InForce returns the settings file's rules, or those that an admin has set in their place.
func (k *Keeper) InForce() Config { return k.with(k.chosen.Load()) }

// Load reads what an admin has set.
func (k *Keeper) Load(ctx context.Context) error {
	chosen, err := catalog.ChoicesOf[*wire.RetentionRules](ctx, k.rows(), k.HoldKey, rulesChoice)
	if err != nil {
		return err
	}
	if k.chosen.Store(chosen[rulesChoice]); k.InForce() != k.Rules {
		k.Log.Info("the retention that was set on the pages applies, and not that of the settings file")
	}
	return nil
}

// Choose changes the rules once any run has ended. With nil, the settings file's apply again.
func (k *Keeper) Choose(ctx context.Context, actor policy.Actor, said *wire.RetentionRules, mayDestroyNow bool) error {
	k.running.Lock()
	defer k.running.Unlock()
	was, next := k.InForce(), k.with(said)
	if next.Check() != nil || said != nil && daysOf(next) != *said {
		return ErrRules
	}
	if shortens := next.TermDays > 0 && (was.TermDays == 0 || next.TermDays < was.TermDays); shortens && !mayDestroyNow {
		then := before(time.Now(), next.TermDays)
		captures, err := k.rows().ReceivedBefore(ctx, then, rings.ID{}, 1)
		cases, casesErr := k.rows().Records.QuietSince(ctx, then, rings.ID{}, 1)
		if err = cmp.Or(err, casesErr); err != nil || len(captures)+len(cases) > 0 {
			return cmp.Or[error](err, ErrDestroysNow)
		}
	}
	if err := k.rows().Choose(ctx, k.HoldKey, rulesChoice, said, audit.Chosen(k.registry().Site, actor, "retention", daysOf(was), daysOf(next))...); err != nil {
		return err
	}
	k.chosen.Store(said)
	return nil
}
