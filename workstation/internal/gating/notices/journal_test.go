package notices_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/notices"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

func entries(t *testing.T, c *Clinic) (all []ring2doc.Entry, stored []byte) {
	journal := ring2doc.LineageOf(c.Site.Tenant, ring2doc.KindEntry)
	for n := range Must(journal.Last(t.Context(), c.Local, 0)) {
		content := Must(ring2doc.Open(t.Context(), c.Local, c.Roots, c.Catalog.Ref(rings.Features, journal.ID(n+1))))
		all, stored = append(all, Must(ring2doc.ParseEntry(content))), append(stored, content...)
	}
	return all, stored
}

func TestWorkstationsThatTellAtOnceLoseNothingAndNameNoSubject(t *testing.T) {
	c, subject := NewClinic(t), rings.NewID()
	senders := []*notices.Sender{c.Notices, {Book: c.Consent, Ring2: c.Notices.Ring2}}
	var callers task.Group
	ids := make([]rings.ID, 60)
	for i := range ids {
		ids[i] = rings.NewID()
		callers.Go(func() error { return senders[i%2].Tell(t.Context(), subject, ids[i]) })
	}
	Must(0, callers.Wait())
	all, stored := entries(t, c)
	for _, e := range all {
		ids = slices.DeleteFunc(ids, func(id rings.ID) bool { return slices.Contains(e.Changed[ring2doc.PlaceOf(subject)], id) })
	}
	if len(ids) > 0 || bytes.Contains(stored, []byte(subject.String())) {
		t.Errorf("%d ids are not in %s", len(ids), stored)
	}
}

func TestARecordAndAWithdrawalAreInTheJournal(t *testing.T) {
	c := NewClinic(t)
	capture := c.Scan(1, 1)
	c.Say(capture.Patient, consent.Research, "withdrawn")
	Must(0, c.Notices.Flush(t.Context()))
	subject := Must(c.Patients.Patient(t.Context(), capture.Patient)).Pseudonym
	all, stored := entries(t, c)
	if len(all) != 2 || len(all[0].Changed[ring2doc.PlaceOf(subject)]) == 0 || len(all[1].Notes) != 1 {
		t.Fatalf("the journal is %s", stored)
	}
	content := Must(ring2doc.Open(t.Context(), c.Local, c.Roots, c.Catalog.Ref(rings.Features, all[1].Notes[0])))
	if notice := Must(ring2doc.ParseNotice(content)); notice.Subject != subject || !notice.Excluded {
		t.Errorf("the note is %+v", notice)
	}
}

func TestAnEntryThatIsLostAsksForASurvey(t *testing.T) {
	c := NewClinic(t)
	for name, next := range map[string]func(){
		"an order":      func() { Must(c.Notices.LastEntry(t.Context())) },
		"another entry": func() { Must(0, c.Notices.Tell(t.Context(), rings.NewID(), rings.NewID())) },
	} {
		Must(0, c.Notices.Tell(t.Context(), rings.NewID(), rings.NewID()))
		last := Must(c.Notices.LastEntry(t.Context()))
		Must(0, c.Local.Delete(t.Context(), c.Catalog.Ref(rings.Features, ring2doc.LineageOf(c.Site.Tenant, ring2doc.KindEntry).ID(last))))
		next()
		if all, stored := entries(t, c); len(all) != last || !all[last-1].Survey {
			t.Errorf("after %s, the journal is %s", name, stored)
		}
	}
}
