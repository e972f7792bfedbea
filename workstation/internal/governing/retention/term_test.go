package retention_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// The clock is simulated.
func TestRing1HasAMinimumTermAndAnEnd(t *testing.T) {
	NewClinic(t).Scan(1, 1) // what a library sets up once must not belong to the simulated clock
	synctest.Test(t, func(t *testing.T) {
		const day = 24 * time.Hour
		rules, ctx := DueAtOnce(), t.Context()
		rules.MinimumDays, rules.TermDays = 10, 20
		c := Equip(t, stationtest.NewInFiles(t), rules, destinations.Config{Name: "archive", Folder: t.TempDir()})
		c.Agree("archive")
		archived, held, erased := c.Scan(1, 1), c.Scan(2, 1), c.Scan(3, 1)
		c.Say(archived.Patient, consent.CloudStorage, policy.ConsentGranted)
		Must(c.Retention.PlaceHold(ctx, c.Admin, wire.HoldOrder{Target: held.Patient, Reference: "a matter"}))
		run := func(actor policy.Actor, order wire.RetentionOrder) wire.RetentionReport {
			defer c.Settle()
			return Must(c.Retention.Apply(ctx, actor, order))
		}
		run(c.Admin, wire.RetentionOrder{})
		_, erasing := c.Eraser.Erase(ctx, c.Admin, erased.Patient, wire.ErasureOrder{})
		withdrawing := c.Corrections.Withdraw(ctx, c.Admin, []catalog.Capture{erased}, "unusable")
		if !errors.Is(erasing, retention.ErrMinimumTerm) || !errors.Is(withdrawing, retention.ErrMinimumTerm) {
			t.Fatalf("within the minimum term: %v, %v", erasing, withdrawing)
		}
		time.Sleep(11 * day)
		Must(c.Eraser.Erase(ctx, c.Admin, erased.Patient, wire.ErasureOrder{}))
		plan := run(c.Admin, wire.RetentionOrder{DryRun: true, AsOf: time.Now().Add(10 * day)})
		if plan.TermEnded != 1 || run(c.Site.System(), wire.RetentionOrder{}).TermEnded != 0 || c.Status().Ring1 != 2 {
			t.Fatalf("before the term's end, the plan is %+v, and the status %+v", plan, c.Status())
		}

		time.Sleep(400 * day)
		if report := run(c.Site.System(), wire.RetentionOrder{}); report.TermEnded != 0 {
			t.Fatal("the schedule trusts a clock that has leapt ahead")
		}
		report := run(c.Admin, wire.RetentionOrder{})
		if archive := Must(c.Destinations.Place("archive")).Store; report.TermEnded != 1 || c.Has(archive, rings.Local, archived.Object) || c.InRing2(archived) || c.Status().Ring1 != 1 {
			t.Errorf("at the end: %+v", report)
		}
		Must(c.Read(held))
	})
}
