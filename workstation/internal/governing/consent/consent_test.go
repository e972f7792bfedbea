package consent_test

import (
	"bytes"
	"errors"
	"regexp"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

func lack(t *testing.T, c *Clinic, patient rings.ID) rings.Code {
	return Must(c.Consent.Current(t.Context(), patient, consent.Research)).Lack(time.Now())
}

func TestMergingKeepsTheStricterConsentAndUnmergingGivesEachTheirOwn(t *testing.T) {
	c := NewClinic(t)
	lacks := map[rings.Code]rings.Code{"": "no_consent", "granted": "", "denied": "consent_denied", "withdrawn": "consent_withdrawn"}
	strictness := []rings.Code{"", "granted", "denied", "withdrawn"}
	for i, first := range strictness {
		for j, second := range strictness {
			a, b := c.Add(Slice(8*i+2*j, 1)), c.Add(Slice(8*i+2*j+1, 1))
			for patient, status := range map[rings.ID]rings.Code{a.Patient: first, b.Patient: second} {
				if status != "" {
					c.Say(patient, consent.Research, status)
				}
			}
			Must(0, c.Patients.Merge(t.Context(), c.Admin, a.Patient, b.Patient))
			want := lacks[strictness[max(i, j)]]
			if lack(t, c, a.Patient) != want || lack(t, c, b.Patient) != want || len(Must(c.Catalog.CapturesOf(t.Context(), b.Patient))) != 2 {
				t.Errorf("%q merged with %q gives %q", first, second, lack(t, c, b.Patient))
			}
			Must(0, c.Patients.Unmerge(t.Context(), c.Admin, a.Patient))
			if lack(t, c, a.Patient) != lacks[first] || lack(t, c, b.Patient) != lacks[second] ||
				len(Must(c.Catalog.CapturesOf(t.Context(), b.Patient))) != 1 || !bytes.Equal(Must(c.Read(a)), Slice(8*i+2*j, 1)) {
				t.Errorf("%q unmerged from %q gives %q", first, second, lack(t, c, a.Patient))
			}
		}
	}
}

func TestNoMergeOrUnmergeBringsBackWhatWasWithdrawn(t *testing.T) {
	c := NewClinic(t)
	var made int
	rapid.Check(t, func(r *rapid.T) {
		ids := make([]rings.ID, 4)
		for i := range ids {
			made++
			ids[i] = Must(c.Patients.Match(t.Context(), patients.IdentityOf(wire.PatientIdentity{ID: strconv.Itoa(made)}))).ID
		}
		pick, refused := rapid.SampledFrom(ids), map[rings.ID]bool{}
		for range 8 {
			id := pick.Draw(r, "patient")
			switch action := rapid.SampledFrom([]rings.Code{"granted", "withdrawn", "merge", "unmerge"}).Draw(r, "action"); action {
			case "merge":
				if err := c.Patients.Merge(t.Context(), c.Admin, id, pick.Draw(r, "into")); !errors.Is(err, catalog.ErrMerged) {
					Must(0, err)
				}
			case "unmerge":
				if err := c.Patients.Unmerge(t.Context(), c.Admin, id); !errors.Is(err, catalog.ErrNotMerged) {
					Must(0, err)
				}
			default:
				c.Say(id, consent.Research, action)
				for _, member := range Must(c.Catalog.Family(t.Context(), id)) {
					refused[member.ID] = action == "withdrawn"
				}
				if (lack(t, c, id) == "") != (action == "granted") {
					r.Fatalf("just after %s it is %q", action, lack(t, c, id))
				}
			}
			for _, id := range ids {
				if refused[id] && lack(t, c, id) == "" {
					r.Fatal("a withdrawal was lost")
				}
			}
		}
	})
}

func TestTheLatestAnswerHoldsWhenEverItIsRecorded(t *testing.T) {
	c := NewClinic(t)
	patient, past := c.Add(Slice(1, 1)).Patient, time.Now().AddDate(-1, 0, 0)
	c.Say(patient, consent.Research, "withdrawn")
	c.Answer(patient, wire.ConsentAnswer{Type: consent.Research, Status: "granted", Given: past})
	c.Say(patient, consent.AITraining, "granted")
	if got := lack(t, c, patient); got != policy.ReasonConsentWithdrawn {
		t.Errorf("an older grant, or one of another type, left %q", got)
	}
}

func TestTextsAndAnswersAreCheckedAndNeverChange(t *testing.T) {
	c := NewClinic(t)
	ctx, patient := t.Context(), c.Add(Slice(1, 1)).Patient
	record := func(answer wire.ConsentAnswer) error {
		_, err := c.Consent.Record(ctx, c.Admin, patient, answer)
		return err
	}
	publish := func(code rings.Code, body string) (wire.ConsentText, error) {
		return c.Consent.Publish(ctx, c.Admin, code, wire.ConsentWording{Locale: "en", Body: body})
	}
	Must(0, record(wire.ConsentAnswer{Type: consent.Care, Status: "withdrawn"})) // needs no text
	if first, again, second := Must(publish(consent.Research, "One.")), Must(publish(consent.Research, "One.")), Must(publish(consent.Research, "Two.")); first.Version != 1 || again.Version != 1 || second.Version != 2 {
		t.Errorf("versions %d, %d and %d", first.Version, again.Version, second.Version)
	}
	Must(0, c.Consent.SaveType(ctx, c.Admin, "teaching", wire.ConsentTypeSettings{Name: "Teaching", Retired: true}))
	_, bundled := publish(consent.AITraining, " one. ")
	tomorrow := time.Now().AddDate(0, 0, 1)
	for i, c := range [][2]error{
		{bundled, consent.ErrBundled},
		{record(wire.ConsentAnswer{Type: consent.Care, Status: "granted"}), consent.ErrNoText},
		{record(wire.ConsentAnswer{Type: consent.Research, Status: "granted", TextVersion: 3}), consent.ErrNoText},
		{record(wire.ConsentAnswer{Type: "other", Status: "denied"}), consent.ErrType},
		{record(wire.ConsentAnswer{Type: "teaching", Status: "granted"}), consent.ErrRetired},
		{record(wire.ConsentAnswer{Type: consent.Research, Status: "granted", Given: tomorrow}), consent.ErrDates},
		{record(wire.ConsentAnswer{Type: consent.Research, Status: "denied", Expires: tomorrow}), consent.ErrDates},
		{record(wire.ConsentAnswer{Type: consent.Research, Status: "granted", Delegation: rings.NewID()}), consent.ErrDelegation},
	} {
		if !errors.Is(c[0], c[1]) {
			t.Errorf("case %d gave %v, want %v", i, c[0], c[1])
		}
	}
	for _, statement := range []string{
		`UPDATE consent_texts SET body = ''`, `DELETE FROM consent_texts`, `INSERT OR REPLACE INTO consent_texts SELECT * FROM consent_texts`,
		`UPDATE consents SET status = 'granted'`, `DELETE FROM consents`, `INSERT OR REPLACE INTO consents SELECT * FROM consents`,
	} {
		// PostgreSQL has no OR REPLACE.
		if err := c.Exec(statement); err == nil || !regexp.MustCompile(`never change|append-only|is refused on|near "OR"`).MatchString(err.Error()) {
			t.Errorf("%s gave %v", statement, err)
		}
	}
}

func TestAGuardiansGrantIsAttributedAndEndsWithTheirStanding(t *testing.T) {
	c := NewClinic(t)
	patient, other, until := c.Add(Slice(1, 1)).Patient, c.Add(Slice(2, 1)).Patient, time.Now().AddDate(1, 0, 0).Truncate(time.Second)
	guardian := Must(c.Consent.Delegate(t.Context(), c.Admin, patient, wire.Delegate{Name: "SYNTHETIC GUARDIAN", Role: "guardian", Until: until}))
	answer := wire.ConsentAnswer{Type: consent.Research, Status: "granted", Delegation: guardian.ID}
	if record := c.Answer(patient, answer); !record.Expires.Equal(until) {
		t.Errorf("it expires at %v", record.Expires)
	}
	var found int
	for event, err := range c.Catalog.FindEvents(t.Context(), audit.Filter{Represented: patient, DelegationRole: "guardian"}) {
		if found++; Must(event, err).Type != audit.TypeDelegated {
			t.Errorf("audited as %s", event.Type)
		}
	}
	_, forOther := c.Consent.Record(t.Context(), c.Admin, other, answer)
	Must(0, c.Consent.EndDelegation(t.Context(), c.Admin, guardian.ID))
	_, afterEnd := c.Consent.Record(t.Context(), c.Admin, patient, answer)
	if found != 1 || !errors.Is(forOther, consent.ErrDelegation) || !errors.Is(afterEnd, consent.ErrDelegation) {
		t.Errorf("%d events; for another patient %v; after its end %v", found, forOther, afterEnd)
	}
}

func TestRing2HearsOfWithdrawalsAndMergesByPseudonym(t *testing.T) {
	c := NewClinic(t)
	refuser := Must(c.Patients.Match(t.Context(), patients.IdentityOf(wire.PatientIdentity{ID: "SYNTHETIC-00001"})))
	c.Say(refuser.ID, consent.Research, "denied")
	if c.Settle(); c.Stored(rings.Features) != 0 {
		t.Error("Ring 2 heard of a patient who has no capture")
	}
	c.Add(Slice(1, 1))
	Must(c.Keeper.GateBatch(t.Context(), Must(c.Catalog.PendingSeries(t.Context(), 1))[0]))
	if !c.Notice(refuser.Pseudonym).Excluded {
		t.Error("a record went before the refusal did")
	}
	other := Must(c.Patients.Patient(t.Context(), c.Scan(2, 1).Patient))
	Must(0, c.Patients.Merge(t.Context(), c.Admin, other.ID, refuser.ID))
	if c.Settle(); !c.Notice(other.Pseudonym).Excluded || c.Notice(other.Pseudonym).SameAs != refuser.Pseudonym {
		t.Errorf("after the merge: %+v", c.Notice(other.Pseudonym))
	}
	Must(0, c.Patients.Unmerge(t.Context(), c.Admin, other.ID))
	if c.Settle(); c.Notice(other.Pseudonym).Excluded || !c.Notice(other.Pseudonym).SameAs.IsZero() {
		t.Errorf("after the unmerge: %+v", c.Notice(other.Pseudonym))
	}
	c.Answer(other.ID, wire.ConsentAnswer{Type: consent.Research, Status: "granted", Expires: time.Now().Add(time.Second)})
	testenv.Eventually(t, "Ring 2 hears of the expiry", func() bool {
		c.Settle()
		return c.Notice(other.Pseudonym).Excluded
	})
}
