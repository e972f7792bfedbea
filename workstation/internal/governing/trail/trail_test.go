package trail

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// A site is a trail whose catalog can be backed up and restored.
type site struct {
	*Trail
	t       testing.TB
	path    string
	archive objectstore.Config
}

func newSite(t testing.TB, archive objectstore.Config) *site {
	tenant := rings.NewID()
	s := &site{t: t, path: filepath.Join(t.TempDir(), "catalog.db"), archive: archive, Trail: &Trail{
		Site: audit.Source{Tenant: tenant, Device: rings.NewID()}, Signer: Must(audit.NewSigner(tenant, rings.NewKey())),
		Roots: keyring.Generate(keyring.AuditRoot(tenant)),
	}}
	s.start()
	t.Cleanup(func() { _ = s.Catalog.Close() })
	return s
}

func (s *site) start() {
	s.Trail = &Trail{
		Site: s.Site, Signer: s.Signer, Roots: s.Roots, Every: 20 * time.Millisecond, Log: safelog.Discard(),
		Catalog: Must(stationtest.Place(s.path).Open(s.t.Context(), s.Site.Tenant)), Archive: Must(OpenArchive(s.archive, s.Site.Tenant, time.Hour)),
	}
	s.Recover(s.t.Context())
}

// restart runs meanwhile with the catalog closed.
func (s *site) restart(meanwhile func()) {
	Must(0, s.Catalog.Close())
	meanwhile()
	s.start()
}

func (s *site) backup() catalog.Place {
	saved := catalog.Place{File: filepath.Join(s.t.TempDir(), "backup.db")}
	Must(s.Catalog.CopyTo(s.t.Context(), saved))
	s.restart(func() {})
	return saved
}

func (s *site) restore(saved catalog.Place) {
	old := Must(saved.Visit(s.t.Context(), s.Site.Tenant))
	defer old.Close()
	s.restart(func() {
		s.path = filepath.Join(s.t.TempDir(), "catalog.db")
		Must(old.CopyTo(s.t.Context(), stationtest.Place(s.path)))
	})
}

func (s *site) event() audit.Event {
	event := s.Site.Event(audit.TypeView, "sample", s.Site.System(), s.Catalog.Ref(rings.Local, rings.NewID()))
	event.Patient = rings.NewID()
	return event
}

func (s *site) record(count int) {
	events := make([]audit.Event, count)
	for i := range events {
		events[i] = s.event()
	}
	Must(0, s.Catalog.Record(s.t.Context(), events...))
}

func (s *site) recordAndShip(count int) {
	s.record(count)
	Must(s.Checkpoint(s.t.Context()))
	Must(0, s.ship(s.t.Context()))
}

func (s *site) count(subtype rings.Code) (count int) {
	for event, err := range s.Catalog.FindEvents(s.t.Context(), audit.Filter{Subtype: subtype}) {
		Must(event, err)
		count++
	}
	return count
}

func (s *site) export() string {
	var out strings.Builder
	Must(0, s.Export(s.t.Context(), &out))
	return out.String()
}

func (s *site) archived(history string) string {
	var out strings.Builder
	Must(0, Must(s.ArchivedExport(s.t.Context(), history))(&out))
	return out.String()
}

func (s *site) verify(export, earlier string) (int64, error) {
	return audit.Verify(strings.NewReader(export), s.Signer.PublicKey, strings.NewReader(earlier))
}

func (s *site) segmentFiles() []string {
	return Must(filepath.Glob(filepath.Join(s.archive.Folder, "audit-"+s.Site.Tenant.String(), "0*")))
}

func inFolder(t testing.TB) objectstore.Config {
	return objectstore.Config{Folder: filepath.Join(t.TempDir(), "archive")}
}

func TestARestoredLogGetsItsEventsBack(t *testing.T) {
	s := newSite(t, inFolder(t))
	s.recordAndShip(5)
	s.record(2)
	backup := s.backup()
	s.recordAndShip(3)
	Must(0, s.Roots.Rotate(t.Context(), keyring.AuditRoot(s.Site.Tenant)))
	s.recordAndShip(mostPerSegment + 1)
	before := s.export()
	for name, saved := range map[string]catalog.Place{"an older backup": backup, "a lost catalog": newSite(t, inFolder(t)).backup()} {
		s.restore(saved)
		if _, err := s.verify(s.export(), before); err != nil || s.count("audit_recovered") != 1 || len(Must(s.otherHistories())) > 0 {
			t.Errorf("%s: %v", name, err)
		}
	}
	if s.recordAndShip(1); s.archived("") != s.export() {
		t.Error("the archive differs from the log")
	}
}

func (s *site) otherHistories() ([]string, error) { return s.Catalog.OtherHistories(s.t.Context()) }

func TestARestoreWhileTheArchiveIsAwayKeepsBothHistories(t *testing.T) {
	s := newSite(t, inFolder(t))
	s.recordAndShip(5)
	backup := s.backup()
	s.recordAndShip(3)
	s.recordAndShip(3)
	lost, reachable := s.export(), s.archive
	s.archive.Folder = os.DevNull
	s.restore(backup)
	if s.record(3); Must(s.Status(t.Context())).Trouble == nil {
		t.Error("the status does not say that the archive is away")
	}
	Must(s.Checkpoint(t.Context()))
	s.archive = reachable
	for _, saved := range []catalog.Place{s.backup(), backup} {
		s.recordAndShip(0)
		s.restore(saved)
		s.recordAndShip(0)
		others := Must(s.otherHistories())
		if len(others) != 1 || s.count("audit_other_history") != 1 || s.count("sample") != 5+6+3 {
			t.Fatalf("histories %q, and %d events", others, s.count("sample"))
		}
		if s.archived(others[0]) != lost || s.archived("") != s.export() {
			t.Error("a history is not whole in the archive")
		}
		if _, err := s.verify(s.export(), lost); !errors.Is(err, audit.ErrRewritten) {
			t.Errorf("the break does not show: %v", err)
		}
	}
}

func TestADamagedOrEmptiedArchiveWedgesNothing(t *testing.T) {
	s := newSite(t, inFolder(t))
	s.recordAndShip(1)
	backup := s.backup()
	s.recordAndShip(2)
	s.recordAndShip(4)
	Must(0, os.WriteFile(s.segmentFiles()[1], []byte(magic), 0o600))
	s.restore(backup)
	if s.recordAndShip(1); s.count("sample") != 1+4+1 || s.count("audit_other_history") != 1 || s.archived("") != s.export() {
		t.Errorf("%d events after a damaged segment", s.count("sample"))
	}
	Must(0, os.Remove(s.segmentFiles()[0]))
	if _, err := s.ArchivedExport(t.Context(), ""); !errors.Is(err, errGap) {
		t.Errorf("without its first segment: %v", err)
	}
	s.restart(func() { Must(0, os.RemoveAll(s.archive.Folder)) })
	if s.recordAndShip(0); s.archived("") != s.export() {
		t.Error("an emptied archive was not filled again")
	}
}

func TestShippingGoesOnWhenOldSegmentsCannotBeOpened(t *testing.T) {
	s := newSite(t, inFolder(t))
	root := keyring.AuditRoot(s.Site.Tenant)
	older, newer := Must(s.Roots.Only(root)), s.Roots
	Must(0, newer.Rotate(t.Context(), root))
	s.recordAndShip(3)
	s.Roots = older
	s.restore(newSite(t, inFolder(t)).backup())
	s.record(1)
	Must(s.Checkpoint(t.Context()))
	if err := s.ship(t.Context()); !errors.Is(err, keyring.ErrNoKey) || s.archived("") != s.export() {
		t.Errorf("with an older keyring: %v", err)
	}
	if s.restart(func() { s.Roots = newer }); s.count("sample") != 4 {
		t.Errorf("%d events once the keyring is back", s.count("sample"))
	}
}

func TestAChangedDatabaseGivesNoExportThatVerifies(t *testing.T) {
	pgtest.Decline(t)
	for _, change := range []string{
		`UPDATE audit_events SET event = CAST(replace(CAST(event AS TEXT), 'allowed', 'refused') AS BLOB) WHERE position = 7`,
		`DELETE FROM audit_events WHERE position = 7`, `DELETE FROM audit_events WHERE position >= 7`,
	} {
		s := newSite(t, inFolder(t))
		s.recordAndShip(5)
		s.recordAndShip(5)
		before := s.export()
		s.restart(func() {
			db := Must(sql.Open("sqlite", s.path))
			defer db.Close()
			for _, refused := range []string{change, `DELETE FROM audit_checkpoints`, `UPDATE audit_checkpoints SET note = ''`} {
				if _, err := db.ExecContext(t.Context(), refused); err == nil {
					t.Errorf("the database allowed %s", refused)
				}
			}
			Must(db.ExecContext(t.Context(), `DROP TRIGGER audit_events_no_update; DROP TRIGGER audit_events_no_delete; `+change))
		})
		var out strings.Builder
		exportErr := s.Export(t.Context(), &out)
		if _, err := s.verify(out.String(), before); !errors.Is(err, audit.ErrAltered) || !errors.Is(exportErr, audit.ErrAltered) || s.archived("") != before {
			t.Errorf("%s: %v, and %v", change, err, exportErr)
		}
	}
}

func TestNoTenantReachesAnothersEventsOrSegments(t *testing.T) {
	ours := newSite(t, inFolder(t))
	theirs := newSite(t, ours.archive)
	theirs.restart(func() { theirs.path = ours.path })
	ours.recordAndShip(3)
	segment := ours.segmentFiles()[0]
	stored := Must(os.ReadFile(segment))
	Must(0, theirs.Archive.shelf.Add(t.Context(), filepath.Base(segment), stored))
	theirs.restart(func() {})
	_, err := theirs.Catalog.TakeIn(t.Context(), Must(ours.Catalog.StoredEvents(t.Context(), 0, 1)))
	if err == nil || theirs.count("sample") > 0 || strings.Contains(theirs.export(), ours.Site.Tenant.String()) {
		t.Error("a tenant has another's events")
	}
	if _, err := theirs.verify(ours.export(), theirs.export()); !errors.Is(err, audit.ErrSignature) || bytes.Contains(stored, []byte("sample")) {
		t.Errorf("another tenant's key verifies the export, or the segment is not sealed: %v", err)
	}
}

func TestChangedSettingsAreNamedWithoutTheirValues(t *testing.T) {
	s, key, account := newSite(t, inFolder(t)), rings.NewKey(), rings.NewID()
	note := func(role rings.Code, values map[string][]byte) {
		Must(0, s.NoteSettings(t.Context(), key, values, map[rings.ID]rings.Code{account: role}))
	}
	note("auditor", map[string][]byte{"same": []byte("CANARY"), "gate.profile": []byte("CANARY"), "removed": []byte("CANARY")})
	for range 2 {
		note("admin", map[string][]byte{"same": []byte("CANARY"), "gate.profile": []byte("CANARY2"), "added": []byte("CANARY")})
	}
	var got []string
	for event, err := range s.Catalog.FindEvents(t.Context(), audit.Filter{}) {
		got = append(got, string(Must(event, err).Subtype)+" "+event.Payload.Setting+string(event.Payload.Role))
	}
	want := []string{"settings_recorded ", "account_changed admin", "setting_changed added", "setting_changed gate.profile", "setting_changed removed"}
	if !slices.Equal(got, want) || bytes.Contains(Must(os.ReadFile(s.backup().File)), []byte("CANARY")) {
		t.Errorf("got %q, or a value is stored", got)
	}
}

func TestACloudWorkersSettingsAreComparedWithItsOwn(t *testing.T) {
	s, key, worker := newSite(t, inFolder(t)), rings.NewKey(), rings.NewID()
	for _, k := range []string{"11", "11", "5"} {
		Must(0, s.NoteSettings(t.Context(), key, map[string][]byte{"log_level": []byte("info")}, nil))
		Must(0, s.NoteWorkerSettings(t.Context(), key, worker, map[string][]byte{"log_level": []byte("debug"), "release.k": []byte(k)}))
	}
	var got []string
	for event, err := range s.Catalog.FindEvents(t.Context(), audit.Filter{Device: worker}) {
		got = append(got, string(Must(event, err).Subtype)+" "+event.Payload.Setting)
	}
	if !slices.Equal(got, []string{"settings_recorded ", "setting_changed release.k"}) || Must(s.Catalog.LogSize(t.Context())) != 3 {
		t.Errorf("got %q", got)
	}
}

func FuzzSegment(f *testing.F) {
	tenant, events := rings.NewID(), [][]byte{Must(json.Marshal("one")), Must(json.Marshal("two"))}
	trail := &Trail{Site: audit.Source{Tenant: tenant}, Roots: keyring.Generate(keyring.AuditRoot(tenant))}
	segment := audit.Segment{Start: audit.Tree{}.With(events[0]), Events: events[1:], Checkpoint: audit.Checkpoint{Tree: audit.Tree{}.With(events...)}}
	f.Add(spanOf(segment).name(), encode(segment))
	f.Add("", Must(trail.seal(context.Background(), "another name", segment))[:60])
	f.Fuzz(func(t *testing.T, name string, content []byte) {
		if s, ok := parseSpan(name); ok && s.from.size >= s.to.size {
			t.Error("a segment that does not grow")
		}
		if got, err := decode(content); err == nil && spanOf(got).to.size != got.Start.Size+int64(len(got.Events)) {
			t.Error("a tree of another size than its events")
		}
		if _, err := trail.unseal(t.Context(), name, content); err == nil {
			t.Error("a forged segment opened")
		}
	})
}
