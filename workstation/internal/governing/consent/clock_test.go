package consent_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/accountrows"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// twoClocks runs one life of a clinic with a clock that is two days fast, and then one with the right time.
func twoClocks(t *testing.T, fast, right func(*Clinic)) {
	NewClinic(t).Scan(1, 1) // what a library sets up once must not belong to a simulated clock
	dir, archive := t.TempDir(), destinations.Config{Name: "archive", Folder: t.TempDir()}
	first := stationtest.NewInFiles(t)
	for i, life := range []func(*Clinic){fast, right} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Duration(10-2*i) * 24 * time.Hour)
			life(Equip(t, first.For(t, dir), DueAtOnce(), archive))
		})
	}
}

func TestNoWrongClockOutweighsALaterRefusal(t *testing.T) {
	var patient, subject, clinician rings.ID
	ctx := context.Background()
	twoClocks(t, func(c *Clinic) {
		patient, clinician = c.Scan(1, 1).Patient, rings.NewID()
		subject = Must(c.Patients.Patient(ctx, patient)).Pseudonym
		for _, use := range []rings.Code{consent.Research, consent.CloudStorage, consent.AITraining} {
			c.Say(patient, use, policy.ConsentGranted)
		}
		c.Settle()
		// These are ended while the clock is fast, so their end seems to lie ahead afterwards.
		terms := Terms(policy.ScopeArchive)
		terms.From = time.Unix(0, 0)
		Must(0, c.Destinations.End(ctx, c.Admin, Must(c.Destinations.Add(ctx, c.Admin, "archive", terms)).ID))
		Must(0, c.Consent.EndDelegation(ctx, c.Admin, Must(c.Consent.Delegate(ctx, c.Admin, patient, wire.Delegate{Name: "A guardian", Role: "guardian"})).ID))
		event := func() audit.Event { return c.Patients.Event(audit.TypeAction, "care", c.Admin, patient) }
		Must(0, c.Catalog.Accounts.AddCare(ctx, accountrows.Care{ID: rings.NewID(), Account: clinician, Patient: patient, Since: catalog.Now()}, event()))
		Must(0, c.Catalog.Accounts.EndCare(ctx, clinician, patient, event()))
	}, func(c *Clinic) {
		if lack := Must(c.Archive.Lack(ctx, "archive", patient, time.Now())); lack != policy.ReasonBAAExpired {
			t.Errorf("an agreement that was ended lacks %q", lack)
		}
		if Must(c.Consent.Delegations(ctx, patient))[0].InForce || len(Must(c.Catalog.Accounts.CareOf(ctx, patient))) > 0 {
			t.Error("a guardian or a clinician is back")
		}
		yesterday := time.Now().Add(-24 * time.Hour)
		for _, answer := range []wire.ConsentAnswer{
			{Type: consent.Research, Status: policy.ConsentWithdrawn},
			{Type: consent.CloudStorage, Status: policy.ConsentWithdrawn, Given: yesterday},
			{Type: consent.AITraining, Status: policy.ConsentDenied, Given: yesterday},
		} {
			if effect := c.Answer(patient, answer).Effect; !effect.Changed || Must(c.Consent.Current(ctx, patient, answer.Type)).Status != answer.Status {
				t.Errorf("%+v gives %+v", answer, effect)
			}
		}
		if c.Settle(); !c.Notice(subject).Excluded {
			t.Error("Ring 2 still goes by the notice from the future")
		}
		again := c.Say(patient, consent.Research, policy.ConsentWithdrawn).Effect
		late := c.Answer(patient, wire.ConsentAnswer{Type: consent.Research, Status: policy.ConsentGranted, Given: yesterday}).Effect
		if again.Changed || again.Overruled || late.Changed || !late.Overruled || !c.Say(patient, consent.Research, policy.ConsentGranted).Effect.Changed {
			t.Errorf("a repeated withdrawal gives %+v, and an earlier grant %+v", again, late)
		}
	})
}
