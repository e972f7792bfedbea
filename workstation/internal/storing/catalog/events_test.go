package catalog

import (
	"encoding/json"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

func (c *Catalog) foundIDs(t *testing.T, filter audit.Filter) (ids []rings.ID) {
	t.Helper()
	for event, err := range c.FindEvents(t.Context(), filter) {
		if err != nil {
			t.Fatal(err)
		}
		ids = append(ids, event.ID)
	}
	return ids
}

func TestAnyFilterFindsWhatAScanWould(t *testing.T) {
	dir := t.TempDir()
	c, other := open(t, dir), open(t, dir)
	ids, start := []rings.ID{{}, rings.NewID(), rings.NewID()}, time.Now().UTC()
	events := make([]audit.Event, 3*eventsPerRead/2)
	for i := range events {
		e := c.sampleEvent()
		e.Target.ID, e.To.ID, e.Patient, e.Actor.ID = ids[min(i%7, 2)], ids[i%5%3], ids[i%3], ids[i%11%3]
		e.Type, e.Time = audit.Types[i%2], start.Add(time.Duration(i)*time.Second)
		if e.Represented = ids[i%13%3]; !e.Represented.IsZero() {
			e.DelegationRole = "guardian"
		}
		events[i] = e
	}
	theirs := events[1]
	theirs.ID, theirs.Tenant = rings.NewID(), other.tenant
	if c.Record(t.Context(), events...) != nil || other.Record(t.Context(), theirs) != nil {
		t.Fatal("cannot record")
	}
	rapid.Check(t, func(r *rapid.T) {
		id := rapid.SampledFrom(append([]rings.ID{{}}, ids...))
		f := audit.Filter{
			Type: rapid.SampledFrom([]audit.Type{"", audit.TypeLogin}).Draw(r, "type"), Actor: id.Draw(r, "actor"),
			Target: id.Draw(r, "target"), Patient: id.Draw(r, "patient"), Represented: id.Draw(r, "represented"),
			From: events[rapid.IntRange(0, 99).Draw(r, "from")].Time, Until: events[rapid.IntRange(99, len(events)-1).Draw(r, "until")].Time,
		}
		var want []rings.ID
		for _, e := range events {
			is := func(wanted rings.ID, got ...rings.ID) bool { return wanted.IsZero() || slices.Contains(got, wanted) }
			if (f.Type == "" || f.Type == e.Type) && is(f.Actor, e.Actor.ID) && is(f.Target, e.Target.ID, e.To.ID) &&
				is(f.Patient, e.Patient) && is(f.Represented, e.Represented) && e.Time.Compare(f.From) >= 0 && e.Time.Before(f.Until) {
				want = append(want, e.ID)
			}
		}
		if got := c.foundIDs(t, f); !slices.Equal(got, want) {
			r.Fatalf("found %d events, want %d", len(got), len(want))
		}
	})
}

func TestEventsFromBeforeTheIndexesAreFoundThroughThem(t *testing.T) {
	const first = "migrations/00001_catalog.sql"
	schema, _ := fs.ReadFile(migrations, first)
	path, old := filepath.Join(t.TempDir(), "catalog.db"), &Catalog{tenant: rings.NewID()}
	var err error
	if old.db, err = database.Open(t.Context(), path, fstest.MapFS{first: {Data: schema}}); err != nil {
		t.Fatal(err)
	}
	event := old.sampleEvent()
	text, _ := json.Marshal(event)
	err = old.db.Write(t.Context(), func(tx database.Tx) error { _, err := old.appendStored(tx, event.ID, text); return err })
	if err != nil || old.Close() != nil {
		t.Fatal(err)
	}
	c, err := Open(t.Context(), path, old.tenant)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if got := c.foundIDs(t, audit.Filter{Target: event.Target.ID}); !slices.Equal(got, []rings.ID{event.ID}) {
		t.Errorf("found %v", got)
	}
	for _, filter := range []audit.Filter{{Target: event.ID}, {Patient: event.ID}, {Represented: event.ID}} {
		query, id := eventQuery(filter, forwards)
		steps, err := database.Query(t.Context(), c.db, func(step *string) []any { return []any{new(any), new(any), new(any), step} },
			`EXPLAIN QUERY PLAN `+query+` ORDER BY position`, c.tenant, 0, id)
		if plan := strings.Join(steps, "; "); err != nil || strings.Contains(plan, "SCAN") || !strings.Contains(plan, "<expr>=?") {
			t.Errorf("the plan is %q: %v", plan, err)
		}
	}
}
