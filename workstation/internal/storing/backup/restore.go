package backup

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
)

var (
	errOtherSite = fault.New("backup_other_site", "the backup is of another workstation", "nothing was restored; check --config, FOLDER and --keys")
	errRunning   = fault.New("folder_in_use", "the workstation is running, so its catalog cannot be replaced",
		"stop it; or give --objects, which puts back lost captures while it runs")
	errHasCatalog = fault.New("catalog_exists", "the workstation has a catalog, which may know more than the backup",
		"give --objects to put back lost captures alone, or --replace to set that catalog aside")
	errNoKeys = fault.New("backup_needs_keys", "the data folder has no keys.db",
		"give --keys with a backup of the keys that is no older than that of the data")
	errTarget = fault.New("restore_write", "cannot put a file back", "make room, or let this user write there, and restore again")
)

// A Backup has been read whole, and agrees with its hashes.
type Backup struct{ data, keys *half }

// Open checks a backup, and its keys if their place is set.
func Open(ctx context.Context, data, keys Place) (b Backup, err error) {
	if b.data, err = openHalf(ctx, data, catalogFile); err != nil || keys == (Place{}) {
		return b, err
	}
	if b.keys, err = openHalf(ctx, keys, keysFile); err == nil && b.keys.source() != b.Source() {
		err = errOtherSite
	}
	return b, err
}

// Source names the workstation that was backed up.
func (b Backup) Source() audit.Source { return b.data.source() }

// Taken is when the backup began.
func (b Backup) Taken() time.Time { return b.data.Taken }

// Restored says what a restore did.
type Restored struct {
	// Taken is when the backup began.
	Taken time.Time
	// Ring1 and Ring2 count the objects that were missing and are back.
	Ring1, Ring2 int
	// Old is the folder that has the catalog that was replaced.
	Old string
	// JournalLost says that only Ring 2 can tell what was decided after the backup, and that no later capture is adopted.
	JournalLost bool
}

// Restore makes a stopped workstation's catalog that of the backup. To all else it only adds what is missing.
// The workstation does not start until it has run to its end, and it can be run again.
func (s Site) Restore(ctx context.Context, b Backup, replace bool) (done Restored, err error) {
	if err := s.checkBackup(b); err != nil {
		return done, err
	}
	lock, err := durable.Lock(s.Dir)
	if errors.Is(err, durable.ErrLocked) {
		return done, errRunning
	}
	if err != nil {
		return done, err
	}
	defer lock.Close()
	if !hasContent(s.path(keysFile)) && (b.keys == nil || b.keys.Taken.Before(b.Taken())) {
		return done, errNoKeys
	}
	if err := s.checkReplaceable(ctx, replace); err != nil {
		return done, err
	}
	defer removeDatabase(s.draft().File) //nolint:errcheck // The next restore or move removes it too.
	if err := s.prepareDraft(ctx, b); err != nil {
		return done, err
	}
	for _, step := range []func() error{
		func() error { return s.mark(markRestoring) },
		func() error { whole, err := s.restoreJournal(ctx, b); done.JournalLost = !whole; return err },
		func() error { return s.restoreFolders(ctx, b) },
		func() error { return s.restoreKeys(ctx, b) },
		func() (err error) { done.Ring1, err = s.restoreObjects(ctx, b, s.Ring1, rings.Local); return err },
		func() (err error) { done.Ring2, err = s.restoreRing2(ctx, b); return err },
		func() (err error) { done.Old, err = s.restoreCatalog(ctx); return err },
		func() error { return s.leaveEvent(eventRestored, int64(done.Ring1)) },
	} {
		if err := step(); err != nil {
			return done, err
		}
	}
	return done, s.unmark(markRestoring)
}

func (s Site) checkBackup(b Backup) error {
	if b.Source() != s.Source {
		return errOtherSite
	}
	return cmp.Or(s.checkUser(), s.checkPlace())
}

func (s Site) checkReplaceable(ctx context.Context, replace bool) error {
	resuming := exists(s.path(markRestoring))
	if !s.Catalog.OnServer() {
		if hasContent(s.Catalog.File) && !replace && !resuming {
			return errHasCatalog
		}
		return nil
	}
	rows, err := s.Catalog.Open(ctx, s.Tenant)
	if err != nil {
		return err
	}
	defer rows.Close()
	// A server refuses to delete audit events, so nothing there is ever replaced.
	events, err := rows.LogSize(ctx)
	if events > 0 && !resuming {
		return database.ErrNotEmpty
	}
	return err
}

// prepareDraft opens a copy of the backup's catalog, which brings it up to this release.
func (s Site) prepareDraft(ctx context.Context, b Backup) error {
	if err := cmp.Or(removeDatabase(s.draft().File), b.data.putBack(ctx, catalogFile, s.draft().File)); err != nil {
		return err
	}
	rows, err := s.draft().Open(ctx, s.Tenant)
	if err != nil {
		return err
	}
	return rows.Close()
}

func (s Site) restoreCatalog(ctx context.Context) (old string, err error) {
	if s.Catalog.OnServer() {
		if _, err = s.copyCatalog(ctx, s.draft(), s.Catalog); err != nil {
			return "", err
		}
		return "", s.mark(markOnServer)
	}
	if exists(s.Catalog.File) {
		if old, err = s.setAside(); err != nil {
			return "", err
		}
	}
	return old, s.adoptDraft()
}

func (s Site) restoreFolders(ctx context.Context, b Backup) error {
	for subfolder, dir := range map[string]string{ledgerFolder: s.Ledger, auditFolder: s.AuditArchive} {
		for _, name := range b.data.in(subfolder) {
			if dir == "" {
				break
			}
			if err := b.data.putBack(ctx, name, filepath.Join(dir, path.Base(name))); err != nil {
				return err
			}
		}
	}
	return nil
}

// restoreJournal reports whether the site's own journal leads from the backup to the present.
func (s Site) restoreJournal(ctx context.Context, b Backup) (whole bool, err error) {
	entries, head := journal.In(s.Ledger), b.data.Head
	later, err := entries.After(head.Position)
	if err != nil {
		return false, err
	}
	// A backup from before there was a journal is followed by its first entry, which has every decision until then.
	if follows := entries.Has(head) || head.Position == 0 && len(later) > 0 && later[0] == 1; !follows {
		_, reading := entries.Read(head.Position)
		if err = journal.MarkLost(s.Dir); err == nil && exists(string(entries)) && (reading == nil || len(later) == 0) {
			// It is of another history.
			err = cmp.Or(os.Rename(string(entries), string(entries)+"-replaced-"+rings.NewID().String()[:8]), durable.SyncDir(s.Ledger))
		}
	}
	for _, name := range b.data.in(journalFolder) {
		if position, notOne := strconv.ParseInt(path.Base(name), 10, 64); err == nil && notOne == nil {
			err = b.data.putBack(ctx, name, entries.Path(position))
		}
	}
	return !journal.Lost.IsSet(s.Dir), cmp.Or(err, journal.Behind.Set(s.Dir))
}

// restoreRing2 leaves alone a Ring 2 that has gone on since the backup: what it lacks, the cloud has deleted.
func (s Site) restoreRing2(ctx context.Context, b Backup) (int, error) {
	if s.Ring2 == nil {
		return 0, nil
	}
	lacking := len(b.objects(rings.Features))
	for id, err := range s.Ring2.List(ctx, s.Tenant, rings.Features) {
		lacking--
		if _, known := b.data.Files[nameOf(rings.Ref{Ring: rings.Features, ID: id})]; err != nil || !known {
			return 0, err
		}
	}
	if lacking > 0 {
		if err := journal.Strays.Set(s.Dir); err != nil {
			return 0, err
		}
		// Its copy of the decisions would seem whole.
		if journal.Lost.IsSet(s.Dir) {
			if err := journal.CopyLost.Set(s.Dir); err != nil {
				return 0, err
			}
		}
	}
	return s.restoreObjects(ctx, b, s.Ring2, rings.Features)
}

func (s Site) restoreObjects(ctx context.Context, b Backup, to store.Store, ring rings.Ring) (count int, err error) {
	for _, ref := range b.objects(ring) {
		put, err := b.putObject(ctx, to, ref)
		if err != nil {
			return count, err
		}
		if put {
			count++
		}
	}
	return count, nil
}

// RestoreObjects puts back the objects that the present catalog has on the workstation, and that
// its store lacks. It changes nothing else, so the workstation may be running.
func (s Site) RestoreObjects(ctx context.Context, b Backup) (done Restored, err error) {
	if err := s.checkBackup(b); err != nil {
		return done, err
	}
	live, err := s.Catalog.Visit(ctx, s.Tenant)
	if err != nil {
		return done, err
	}
	defer live.Close()
	if err := s.leaveEvent("objects_restored", 0); err != nil {
		return done, err
	}
	for _, ref := range b.objects(rings.Local) {
		capture, err := live.CaptureByObject(ctx, ref.ID)
		if errors.Is(err, catalog.ErrNotFound) || err == nil && capture.LocalSince.IsZero() {
			continue
		}
		var put bool
		if err == nil {
			put, err = b.putObject(ctx, s.Ring1, ref)
		}
		if put {
			// An erasure may have come between the look and the write.
			if _, err = live.CaptureByObject(context.WithoutCancel(ctx), ref.ID); errors.Is(err, catalog.ErrNotFound) {
				err = s.Ring1.Delete(context.WithoutCancel(ctx), ref)
			} else {
				done.Ring1++
			}
		}
		if err != nil {
			return done, err
		}
	}
	return done, nil
}

func (b Backup) objects(ring rings.Ring) (refs []rings.Ref) {
	for _, name := range b.data.in(ring.String()) {
		if id, err := rings.ParseID(path.Base(name)); err == nil {
			refs = append(refs, rings.Ref{Tenant: b.data.Tenant, Ring: ring, ID: id})
		}
	}
	return refs
}

// putObject reports whether the store lacked the object.
func (b Backup) putObject(ctx context.Context, to store.Store, ref rings.Ref) (bool, error) {
	there, err := to.Open(ctx, ref)
	if err == nil {
		return false, there.Close()
	}
	if !errors.Is(err, store.ErrNotFound) {
		return false, err
	}
	err = b.data.read(ctx, nameOf(ref), func(object store.Object) error {
		return to.Put(ctx, ref, object.Size(), contentOf(object)) //phicheck:allow sealed bytes return to the ring and the name that they were copied from
	})
	if errors.Is(err, store.ErrExists) {
		return false, nil
	}
	return err == nil, err
}
