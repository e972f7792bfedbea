package catalog

import (
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

func open(t testing.TB, dir string) *Catalog {
	path := filepath.Join(dir, "catalog.db")
	return openAt(t, Place{File: path, Server: pgtest.For(path)}, rings.NewID())
}

func (c *Catalog) sampleEvent() audit.Event {
	source := audit.Source{Tenant: c.tenant, Device: rings.NewID()}
	return source.Event(audit.TypeAction, "sample", source.System(), c.Ref(rings.Public, rings.NewID()))
}

func (c *Catalog) sampleCapture(t *testing.T) Capture {
	id := rings.NewID()
	capture := Capture{ID: id, Object: id, Patient: id, Device: id, Record: id, DataKey: []byte("key"), Fingerprint: []byte(id.String())}
	if err := errors.Join(
		c.AddPatient(t.Context(), Patient{ID: id, Identity: []byte("sealed")}, nil),
		c.AddCaptures(t.Context(), Arrival{Capture: capture, SeriesLookup: []byte("series")}),
	); err != nil {
		t.Fatal(err)
	}
	return capture
}

func (c *Catalog) countEvents(t *testing.T) (count int) {
	for _, err := range c.Events(t.Context()) {
		if err != nil {
			t.Fatal(err)
		}
		count++
	}
	return count
}

func TestEveryTableHasATenant(t *testing.T) {
	pgtest.Decline(t)
	c := open(t, t.TempDir())
	without, err := database.Query(t.Context(), c.db, database.Column[string], `
		SELECT name FROM sqlite_schema t WHERE type = 'table' AND name NOT IN ('goose_db_version', 'sqlite_sequence')
		AND NOT EXISTS (SELECT 1 FROM pragma_table_info(t.name) WHERE name = 'tenant' AND "notnull" AND pk = 1)`)
	if err != nil || len(without) > 0 {
		t.Errorf("%v: %v", without, err)
	}
}

func TestOneTenantSeesNothingOfAnother(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	mine, theirs := open(t, dir), open(t, dir)
	capture := theirs.sampleCapture(t)
	release, err := theirs.Releases.Order(ctx, theirs.sampleEvent())
	if err != nil {
		t.Fatal(err)
	}
	_, byID := mine.Capture(ctx, capture.ID)
	_, byObject := mine.CaptureByObject(ctx, capture.Object)
	_, byContent := mine.CaptureByFingerprint(ctx, capture.Fingerprint)
	_, patient := mine.Patient(ctx, capture.Patient)
	_, ordered := mine.Releases.Get(ctx, release.ID)
	for i, err := range []error{byID, byObject, byContent, patient, ordered} {
		if !errors.Is(err, ErrNotFound) {
			t.Errorf("look-up %d: %v", i, err)
		}
	}
	_ = mine.Settle(ctx, capture, StateRefused, "sample")
	series, _ := mine.PendingSeries(ctx, 10)
	own, _ := mine.Status(ctx)
	other, _ := theirs.Status(ctx)
	if own != (wire.Status{}) || other != (wire.Status{Ring1: 1, Pending: 1}) || len(series) > 0 || mine.countEvents(t) > 0 {
		t.Errorf("mine %+v, theirs %+v", own, other)
	}
	if err := mine.Record(ctx, theirs.sampleEvent()); !errors.Is(err, errEvent) {
		t.Errorf("another tenant's event: %v", err)
	}
}

func TestTheAuditLogOnlyGrows(t *testing.T) {
	pgtest.Decline(t)
	c := open(t, t.TempDir())
	events := make([]audit.Event, eventsPerRead+1)
	for i := range events {
		events[i] = c.sampleEvent()
	}
	if err := errors.Join(c.Record(t.Context(), events...), c.Record(t.Context(), events[0])); err != nil {
		t.Fatal(err)
	}
	for _, statement := range []string{
		`UPDATE audit_events SET event = x'00'`,
		`DELETE FROM audit_events`,
		`INSERT OR REPLACE INTO audit_events SELECT tenant, position, 'new', x'00' FROM audit_events WHERE position = 0`,
		`INSERT OR REPLACE INTO audit_events SELECT tenant, 9999, id, x'00' FROM audit_events WHERE position = 0`,
	} {
		err := c.db.Write(t.Context(), func(tx database.Tx) error { _, err := tx.Exec(statement); return err })
		if err == nil || err.Error() != "a database operation failed (SQLite result code 1811)" {
			t.Errorf("%s: want a trigger's refusal, got %v", statement, err)
		}
	}
	if got := c.countEvents(t); got != len(events) {
		t.Errorf("%d events, want %d", got, len(events))
	}
}

func TestACaptureIsSettledOnce(t *testing.T) {
	ctx, c := t.Context(), open(t, t.TempDir())
	capture := c.sampleCapture(t)
	_ = c.Settle(ctx, capture, StateHeld, "first")
	_ = c.Settle(ctx, capture, StateRefused, "second")
	if got, _ := c.Capture(ctx, capture.ID); got.State != StateHeld || got.Reason != "first" {
		t.Errorf("%s for %s", got.State, got.Reason)
	}
}

func TestAReleaseIsOrderedOnceForTheSameRecords(t *testing.T) {
	ctx, c := t.Context(), open(t, t.TempDir())
	order := func() rings.ID {
		release, err := c.Releases.Order(ctx, c.sampleEvent())
		if err != nil {
			t.Fatal(err)
		}
		return release.ID
	}
	first := order()
	whilePending := order()
	_ = c.Releases.Finish(ctx, first, wire.ReleaseResult{})
	oncePublished := order()
	_ = c.Settle(ctx, c.sampleCapture(t), StateRing2, "")
	if whilePending != first || oncePublished != first || order() == first {
		t.Error("a release was repeated, or a new one was not ordered")
	}
}

func TestAnEnrolmentIsSpentOnceAndInTime(t *testing.T) {
	ctx, c, device, now := t.Context(), open(t, t.TempDir()), rings.NewID(), time.Now()
	if err := c.AddEnrolment(ctx, []byte("secret"), device, now.Add(time.Hour), c.sampleEvent()); err != nil {
		t.Fatal(err)
	}
	_, late := c.SpendEnrolment(ctx, []byte("secret"), now.Add(2*time.Hour))
	got, err := c.SpendEnrolment(ctx, []byte("secret"), now)
	if _, again := c.SpendEnrolment(ctx, []byte("secret"), now); got != device || !errors.Is(late, ErrNotFound) || !errors.Is(again, ErrNotFound) {
		t.Errorf("late: %v; in time: %v; again: %v", late, err, again)
	}
}

func TestWhatWaitsIsFound(t *testing.T) {
	ctx, c := t.Context(), open(t, t.TempDir())
	capture := c.sampleCapture(t)
	oldest, oldestErr := c.OldestPending(ctx)
	release, err := c.Releases.Order(ctx, c.sampleEvent())
	err = errors.Join(err, oldestErr, c.Releases.Rebuild(ctx, release, c.sampleEvent()), c.Settle(ctx, capture, StateHeld, "sample"),
		c.Describe(ctx, capture, Description{Study: []byte("study"), Summarise: func([]byte) ([]byte, error) { return []byte("sealed"), nil }}))
	releases, releasesErr := c.Releases.ToWorkOn(ctx)
	studies, studiesErr := c.Studies(ctx, StudyFilter{WithHeld: true}, 10)
	if err := errors.Join(err, releasesErr, studiesErr); err != nil || oldest.IsZero() || len(studies) != 1 || len(releases) != 1 || releases[0].Source == release.Source {
		t.Errorf("pending since %v, with %d studies and the releases %+v: %v", oldest, len(studies), releases, err)
	}
}

func BenchmarkRecordEvent(b *testing.B) {
	b.Run("SQLite", func(b *testing.B) { recordEvents(b, open(b, b.TempDir())) })
	server := pgtest.Start(b)
	server.AsSuperuser(`ALTER SYSTEM SET fsync = on`)
	server.AsSuperuser(`SELECT pg_reload_conf()`)
	server.Config.Schema = "bench"
	b.Run("PostgreSQL", func(b *testing.B) { recordEvents(b, openAt(b, Place{Server: server.Config}, rings.NewID())) })
}

func recordEvents(b *testing.B, c *Catalog) {
	b.ResetTimer()
	b.SetParallelism(16)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if err := c.Record(b.Context(), c.sampleEvent()); err != nil {
				b.Error(err)
			}
		}
	})
}
