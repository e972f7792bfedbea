package retention_test

import (
	"errors"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func TestChosenRulesKeepTheFilesMinimumAndDestroyNothingUnasked(t *testing.T) {
	file := retention.Default()
	file.MinimumDays = 10
	c := officetest.Equip(t, stationtest.New(t), file)
	c.Scan(1, 1)
	Must(0, c.Exec(`UPDATE captures SET received = 1, taken = 1`))
	choose := func(minimum, term int, now bool) error {
		return c.Retention.Choose(t.Context(), c.Site.System(), &wire.RetentionRules{Ring2Days: 1, MinimumDays: minimum, TermDays: term}, now)
	}
	if low, unasked := choose(9, 0, true), choose(10, 20, false); !errors.Is(low, retention.ErrRules) || !errors.Is(unasked, retention.ErrDestroysNow) || c.Retention.InForce() != file {
		t.Fatal(low, unasked)
	}
	Must(0, choose(10, 20, true))
	if plan := Must(c.Retention.Apply(t.Context(), c.Site.System(), wire.RetentionOrder{DryRun: true})); plan.TermEnded != 1 {
		t.Errorf("the plan is %+v", plan)
	}
	file.MinimumDays = 30
	restarted := &retention.Keeper{Rules: file, Archive: c.Archive, HoldKey: c.Retention.HoldKey, Log: c.Retention.Log}
	if Must(0, restarted.Load(t.Context())); restarted.InForce().TermDays != 30 || restarted.InForce().Ring2Days != 1 {
		t.Errorf("after the file's minimum was raised: %+v", restarted.InForce())
	}
}
