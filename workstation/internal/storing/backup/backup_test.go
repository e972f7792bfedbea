package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

type fixture struct {
	*Clinic
	t          *testing.T
	archive    destinations.Config
	data, keys string
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, archive: destinations.Config{Name: "archive", Folder: t.TempDir()}, data: t.TempDir(), keys: t.TempDir()}
	f.Clinic = Equip(t, stationtest.New(t), DueAtOnce(), f.archive)
	return f
}

func (f *fixture) siteIn(dir string) Site {
	objects := Must(store.OpenFolder(dir))
	return Site{Source: f.Site, Dir: dir, Ledger: filepath.Join(dir, "erasures"), Catalog: stationtest.Place(filepath.Join(dir, "catalog.db")), Ring1: objects, Ring2: objects}
}

func at(dir string) Place { return Place{Folder: dir} }

func (f *fixture) backup() Backup { return Must(Open(f.t.Context(), at(f.data), at(f.keys))) }

// startIn does what a workstation does at its start.
func (f *fixture) startIn(dir string) *Clinic {
	Must(0, Must(f.siteIn(dir).OpenState(f.t.Context(), f.Roots)).Close())
	c := Equip(f.t, f.In(dir), DueAtOnce(), f.archive)
	Must(0, c.Warden.Reopen(f.t.Context(), f.Admin))
	Must(0, c.Eraser.Sweep(f.t.Context(), true))
	return c
}

func (f *fixture) restored() *Clinic {
	dir := f.t.TempDir()
	Must(f.siteIn(dir).Restore(f.t.Context(), f.backup(), false))
	return f.startIn(dir)
}

func (f *fixture) erase(capture catalog.Capture) {
	Must(f.Eraser.Erase(f.t.Context(), f.Admin, capture.Patient, wire.ErasureOrder{}))
}

func (f *fixture) evict(capture catalog.Capture) {
	f.Say(capture.Patient, consent.CloudStorage, "granted")
	Must(f.Archive.Order(f.t.Context(), f.Admin, wire.ExportOrder{Destination: "archive", Selection: wire.Selection{Patient: capture.Patient}}))
	f.Settle()
	if f.Has(f.Local, rings.Local, capture.Object) {
		Must(0, f.Archive.Evict(f.t.Context(), Must(f.Catalog.CopiesOf(f.t.Context(), capture.ID))[0]))
	}
}

func wantErased(t *testing.T, c *Clinic, capture catalog.Capture) {
	t.Helper()
	_, keyErr := c.Patients.Keys.Key(t.Context(), capture.Patient)
	if _, err := c.Catalog.Capture(t.Context(), capture.ID); !errors.Is(err, catalog.ErrNotFound) || !errors.Is(keyErr, keystore.ErrNoKey) || c.Has(c.Local, rings.Local, capture.Object) {
		t.Errorf("an erased patient is back: row %v, key %v", err, keyErr)
	}
}

// A meddling store calls before ahead of each read and write, and fails if that does.
type meddling struct {
	store.Store
	before func(rings.Ref) error
}

func (m meddling) Open(ctx context.Context, ref rings.Ref) (store.Object, error) {
	if err := m.before(ref); err != nil {
		return nil, err
	}
	return m.Store.Open(ctx, ref)
}

func (m meddling) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	if err := m.before(ref); err != nil {
		return err
	}
	return m.Store.Put(ctx, ref, size, content)
}

func TestWhatGoesBehindTheCatalogsCopyIsAccountedFor(t *testing.T) {
	f := newFixture(t)
	f.Agree("archive")
	kept, erasedLast, site := f.Scan(1, 1), f.Scan(2, 1), f.siteIn(f.Dir)
	var archived, erased catalog.Capture
	// Two arrive behind the first walk, so the catalog's copy names them. Each goes just before it is read.
	site.Ring1 = meddling{site.Ring1, func(ref rings.Ref) error {
		switch {
		case archived.ID.IsZero():
			archived, erased = f.Scan(3, 1), f.Scan(4, 1)
		case ref.ID == archived.Object && f.Has(f.Local, rings.Local, ref.ID):
			f.evict(archived)
		case ref.ID == erased.Object:
			f.erase(erased)
		}
		return nil
	}}
	site.Ring2 = meddling{site.Ring2, func(rings.Ref) error {
		if f.Has(f.Local, rings.Local, erasedLast.Object) {
			f.erase(erasedLast)
		}
		return nil
	}}
	taken := Must(site.Take(t.Context(), at(f.data), at(f.keys)))
	if taken.Archived != 1 || taken.Erasures != 2 || len(taken.Lost) > 0 {
		t.Fatalf("%+v", taken)
	}
	c := f.restored()
	if !bytes.Equal(Must(c.Read(kept)), Slice(1, 1)) || !bytes.Equal(Must(c.Read(archived)), Slice(3, 1)) || !c.InRing2(kept) {
		t.Error("something was lost")
	}
	wantErased(t, c, erased)
	wantErased(t, c, erasedLast)
}

func TestACaptureThatIsArchivedWhileTheJournalIsCopiedOpens(t *testing.T) {
	f := newFixture(t)
	f.Agree("archive")
	f.Scan(1, 1)
	var late catalog.Capture
	site := f.siteIn(f.Dir)
	// Ring 2 is copied after the catalog, so only the journal has this one.
	site.Ring2 = meddling{site.Ring2, func(rings.Ref) error {
		if late.ID.IsZero() {
			late = f.Scan(2, 1)
		}
		return nil
	}}
	site.Ring1 = meddling{site.Ring1, func(ref rings.Ref) error {
		if ref.ID == late.Object && f.Has(f.Local, rings.Local, ref.ID) {
			f.evict(late)
		}
		return nil
	}}
	Must(site.Take(t.Context(), at(f.data), at(f.keys)))
	if got, err := f.restored().Read(late); !bytes.Equal(got, Slice(2, 1)) {
		t.Errorf("it does not open: %v", err)
	}
}

func TestABackupUnderLoadOpensWhole(t *testing.T) {
	f := newFixture(t)
	f.Agree("archive")
	f.Scan(1, 1)
	var stop atomic.Bool
	var load task.Group
	load.Go(func() error {
		for patient := 2; !stop.Load(); patient++ {
			if capture := f.Scan(patient, 1); patient%3 == 0 {
				f.evict(capture)
			} else if patient%3 == 1 {
				f.erase(capture)
			}
		}
		return nil
	})
	var backups [][2]string
	for len(backups) < 3 || f.Status().Ring1 < 6 {
		data, keys, site := t.TempDir(), t.TempDir(), f.siteIn(f.Dir)
		site.Ring2 = nil
		if taken, err := site.Take(t.Context(), at(data), at(keys)); err != nil || len(taken.Lost) > 0 {
			t.Errorf("%+v: %v", taken, err)
			break
		}
		backups = append(backups, [2]string{data, keys})
	}
	stop.Store(true)
	Must(0, load.Wait())
	for _, taken := range backups[max(0, len(backups)-3):] {
		f.data, f.keys = taken[0], taken[1]
		c := f.restored()
		for _, capture := range Must(c.Catalog.Captures(t.Context(), "", "", rings.ID{}, 1000)) {
			if _, err := c.Read(capture); err != nil {
				t.Errorf("a capture of the backup does not open: %v", err)
			}
		}
	}
}

func filesIn(dir string) map[string]string {
	files := map[string]string{}
	Must(0, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = fmt.Sprintf("%x", sha256.Sum256(Must(os.ReadFile(filepath.Join(dir, name)))))
		}
		return err
	}))
	return files
}

func TestARestoreThatIsRefusedOrCutShortLosesNothing(t *testing.T) {
	f, dir, ctx := newFixture(t), t.TempDir(), t.Context()
	kept, erased := f.Scan(1, 1), f.Scan(2, 1)
	Must(f.siteIn(f.Dir).Take(ctx, at(f.data), at(f.keys)))
	older := f.backup()
	// The site in dir is at a later time: it has one more patient, and an erasure.
	later := f.Scan(3, 1)
	f.erase(erased)
	f.data, f.keys = t.TempDir(), t.TempDir()
	Must(f.siteIn(f.Dir).Take(ctx, at(f.data), at(f.keys)))
	site := f.siteIn(dir)
	if _, err := site.Restore(ctx, Backup{f.backup().data, older.keys}, false); !errors.Is(err, errNoKeys) {
		t.Errorf("with older keys: %v", err)
	}
	Must(site.Restore(ctx, f.backup(), false))

	before, other := filesIn(dir), site
	other.Device = rings.NewID()
	_, unasked := site.Restore(ctx, older, false)
	_, foreign := other.Restore(ctx, older, true)
	if !errors.Is(unasked, errHasCatalog) && !errors.Is(unasked, database.ErrNotEmpty) || !errors.Is(foreign, errOtherSite) || !maps.Equal(before, filesIn(dir)) {
		t.Errorf("refused with %v and %v", unasked, foreign)
	}

	// A server's catalog is never replaced, so the older one goes to another schema.
	if site.Catalog.OnServer() {
		moved := t.TempDir()
		Must(0, os.CopyFS(moved, os.DirFS(dir)))
		dir, site = moved, f.siteIn(moved)
	}
	full := site
	full.Ring1 = meddling{site.Ring1, func(rings.Ref) error { return syscall.ENOSPC }}
	_, cut := full.Restore(ctx, older, true)
	if _, err := site.OpenState(ctx, f.Roots); !errors.Is(cut, syscall.ENOSPC) || !errors.Is(err, errUnfinished) {
		t.Errorf("after %v, the start gives %v", cut, err)
	}
	done := Must(site.Restore(ctx, older, false))
	if !site.Catalog.OnServer() && filesIn(done.Old)[catalogFile] != before[catalogFile] {
		t.Error("the catalog that was replaced is not kept")
	}
	c := f.startIn(dir)
	wantErased(t, c, erased)
	if _, err := c.Patients.Keys.Key(ctx, later.Patient); err != nil || !c.Has(c.Local, rings.Local, later.Object) || !bytes.Equal(Must(c.Read(kept)), Slice(1, 1)) {
		t.Errorf("the later patient's key or object is gone: %v", err)
	}
}

func TestAnyChangedFileIsFoundAndNoRecordingIsKept(t *testing.T) {
	f := newFixture(t)
	f.erase(f.Scan(1, 1))
	f.Scan(2, 1)
	clip := f.Seal([]byte("sound"))
	clip.Manifest.Label = wire.Label{Kind: wire.KindClip, Expires: time.Now().Add(time.Hour)}
	Must(f.Accept(t.Context(), clip))
	if taken := Must(f.siteIn(f.Dir).Take(t.Context(), at(f.data), at(f.keys))); taken.Captures != 1 || f.Status().Ring1 != 2 {
		t.Errorf("%+v", taken)
	}
	for _, dir := range []string{f.data, f.keys} {
		for name := range filesIn(dir) {
			path := filepath.Join(dir, name)
			sound := Must(os.ReadFile(path))
			Must(0, os.WriteFile(path, sound[:len(sound)-2], 0o600))
			if _, err := Open(t.Context(), at(f.data), at(f.keys)); !errors.Is(err, errDamaged) && (name != manifestFile || !errors.Is(err, errManifest)) {
				t.Errorf("with %s cut short: %v", name, err)
			}
			Must(0, os.WriteFile(path, sound, 0o600))
		}
	}
	failing, dir := f.siteIn(f.Dir), t.TempDir()
	failing.Ring2 = meddling{failing.Ring2, func(rings.Ref) error { return syscall.EIO }}
	if _, err := failing.Take(t.Context(), at(dir), at("")); !errors.Is(err, syscall.EIO) || len(Must(os.ReadDir(dir))) > 0 {
		t.Errorf("a backup that failed with %v left %v", err, filesIn(dir))
	}
}

func FuzzManifest(f *testing.F) {
	id := rings.NewID().String()
	for _, name := range []string{"ring1/" + id, "../outside", "/etc/outside"} {
		f.Add([]byte(`{"version": 1, "tenant": "` + id + `", "workstation": "` + id + `", "taken": "2030-01-01T00:00:00Z", "files": {"` + name + `": ""}}`))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		m, err := parseManifest(text)
		for name := range m.Files {
			if path := folder("/backup").path(m.stored(name)); err == nil && !strings.HasPrefix(path+"/", "/backup/") {
				t.Errorf("%q leads to %s", name, path)
			}
		}
	})
}

func TestASecondBackupCopiesWhatChangedAndDropsWhatWasErased(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	erased, kept, site := f.Scan(1, 1), f.Scan(2, 1), f.siteIn(f.Dir)
	Must(site.Take(ctx, at(f.data), at(f.keys)))
	later := f.Scan(3, 1)
	f.erase(erased)
	Must(0, os.WriteFile(filepath.Join(f.data, "notes.txt"), nil, 0o600))
	var read []rings.ID
	site.Ring1 = meddling{site.Ring1, func(ref rings.Ref) error { read = append(read, ref.ID); return nil }}
	// The site has lost a key meanwhile, of which the backup has the last copy.
	Must(0, f.Patients.Keys.Destroy(ctx, kept.Patient))
	taken := Must(site.Take(ctx, at(f.data), at(f.keys)))
	files := filesIn(f.data)
	if !slices.Equal(read, []rings.ID{later.Object}) || files["ring1/"+erased.Object.String()] != "" || files["notes.txt"] == "" || len(taken.Keyless) > 0 {
		t.Errorf("it read %v, and has %v", read, slices.Sorted(maps.Keys(files)))
	}
	c := f.restored()
	if wantErased(t, c, erased); !bytes.Equal(Must(c.Read(kept)), Slice(2, 1)) || !bytes.Equal(Must(c.Read(later)), Slice(3, 1)) {
		t.Error("something was lost")
	}
}

func TestAScheduleAddsToItsBackupAndSparesOneThatIsNewerOrAway(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	schedule := &Schedule{Site: f.siteIn(f.Dir), Config: Config{Data: at(f.data), Keys: at(f.keys)}, Log: f.Log}
	f.Scan(2, 1)
	Must(0, schedule.Step(ctx))
	old, whole := t.TempDir(), filesIn(f.data)[manifestFile]
	Must(schedule.Site.Take(ctx, at(old), Place{}))
	capture := f.Scan(1, 1)
	Must(0, schedule.Step(ctx))
	if c := f.restored(); filesIn(f.data)[manifestFile] != whole || !bytes.Equal(Must(c.Read(capture)), Slice(1, 1)) {
		t.Error("the second run was a full pass, or lacks the capture")
	}

	behind := f.siteIn(t.TempDir())
	Must(behind.Restore(ctx, Must(Open(ctx, at(old), at(f.keys))), false))
	if _, err := behind.Take(ctx, at(f.data), at(f.keys)); !errors.Is(err, errAhead) {
		t.Errorf("onto a newer backup: %v", err)
	}
	Must(0, os.Rename(f.data, filepath.Join(t.TempDir(), "unmounted")))
	if err := schedule.Step(ctx); !errors.Is(err, errGone) {
		t.Errorf("without its disk: %v", err)
	}
}

func TestABackupOfTheFirstFormatIsRestoredAndBroughtUpToDate(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	capture := f.Scan(1, 1)
	Must(f.siteIn(f.Dir).Take(ctx, at(f.data), at(f.keys)))
	for _, dir := range []string{f.data, f.keys} {
		m := Must(readManifest(ctx, folder(dir), manifestFile))
		m.Files = maps.Collect(func(yield func(string, string) bool) {
			for name, hash := range m.Files {
				_ = strings.HasPrefix(name, journalFolder) || yield(name, hash)
			}
		})
		Must(0, os.WriteFile(filepath.Join(dir, manifestFile), Must(json.Marshal(map[string]any{
			"version": 1, "tenant": m.Tenant, "workstation": m.Workstation, "taken": m.Taken, "files": m.Files,
		})), 0o600))
	}
	if !bytes.Equal(Must(f.restored().Read(capture)), Slice(1, 1)) {
		t.Error("the capture is lost")
	}
	later := f.Scan(2, 1)
	if Must(f.siteIn(f.Dir).Take(ctx, at(f.data), at(f.keys))); !bytes.Equal(Must(f.restored().Read(later)), Slice(2, 1)) {
		t.Error("the later capture is lost")
	}
}
