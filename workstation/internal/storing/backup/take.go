package backup

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
)

const mostPasses = 20

var (
	errSource = fault.New("backup_source", "cannot read a file that belongs in the backup", "check the settings with 'ringfenced doctor'")
	errBusy   = fault.New("backup_busy", "objects kept being removed while they were copied", "try again once retention or an erasure has finished")
	errInUse  = fault.New("backup_busy", "another backup is being written to this place", "try again when it has finished")
	errAhead  = fault.New("backup_ahead", "the backup in this place knows of changes that the workstation does not, as after a restore of an older one",
		"restore it if those are wanted, and otherwise name a new place")
)

// Taken says what a backup holds.
type Taken struct {
	Captures, Ring2, Erasures int
	// Archived counts the captures that only the archive has.
	Archived int
	// Lost are the captures whose object the site itself lacks.
	Lost []rings.ID
	// Keyless are the patients whose key neither the site nor the backup has.
	Keyless []rings.ID
	// Copied counts the files that the place did not have yet.
	Copied int
}

// A run is one visit to the places of a backup. keys is nil if they are not wanted.
type run struct {
	Site
	live       *catalog.Catalog
	data, keys *half
	// work is a folder that only this run uses.
	work string
}

// workFor names the folder for the runs to a place.
func (s Site) workFor(place Place) string {
	sum := sha256.Sum256([]byte(place.name()))
	return filepath.Join(s.path("backup-work"), hex.EncodeToString(sum[:8]))
}

// visit makes a run, and waits for none that is under way.
func (s Site) visit(ctx context.Context, data Place, do func(*run) error) (err error) {
	if err := cmp.Or(s.checkUser(), s.checkReady()); err != nil {
		return err
	}
	r := &run{Site: s, work: s.workFor(data)}
	if r.live, err = s.Catalog.Visit(ctx, s.Tenant); err != nil {
		return err
	}
	defer r.live.Close()
	lock, err := durable.Lock(r.work)
	if errors.Is(err, durable.ErrLocked) {
		return errInUse
	}
	if err != nil {
		return err
	}
	defer lock.Close()
	// No copy of a key may outlast the run, or an erasure would miss it.
	tidy := func() error { return cmp.Or(os.RemoveAll(r.scratch("")), durable.MkdirAll(r.scratch(""))) }
	if err := tidy(); err != nil {
		return err
	}
	return cmp.Or(do(r), tidy())
}

func (r *run) scratch(name string) string { return filepath.Join(r.work, "scratch", name) }

// Take makes a backup, or brings an earlier one in the same place up to date. keys may be unset. The workstation may be running.
func (s Site) Take(ctx context.Context, data, keys Place) (taken Taken, err error) {
	return taken, s.visit(ctx, data, func(r *run) (err error) {
		if err = r.resume(ctx, data, keys); err == nil {
			taken, err = r.takeAll(ctx)
		}
		for _, h := range []*half{r.data, r.keys} {
			// A first backup that fails leaves nothing.
			if err != nil && h != nil && h.Files != nil && h.Taken.IsZero() {
				_ = h.sweep(context.WithoutCancel(ctx), nil)
			}
		}
		return err
	})
}

func (r *run) resume(ctx context.Context, data, keys Place) (err error) {
	if r.data, err = r.resumeHalf(ctx, data, catalogFile); err == nil && keys != (Place{}) {
		r.keys, err = r.resumeHalf(ctx, keys, keysFile)
	}
	if err != nil {
		return err
	}
	head, err := r.live.Head(ctx)
	own, reading := journal.In(r.Ledger).Read(r.data.Head.Position)
	if err == nil && (head.Position < r.data.Head.Position || reading == nil && own.Head != r.data.Head) {
		return errAhead.About(r.data.place)
	}
	return err
}

// now never goes back, since a restore wants keys that are no older than the data.
func (r *run) now() time.Time {
	if now := time.Now().UTC(); now.After(r.data.Taken) {
		return now
	}
	return r.data.Taken.Add(time.Microsecond)
}

// takeAll keeps to an order. A key is made before its patient's row, so the keys come after the catalog and the journal.
// An erasure is in the ledger before anything goes, so the ledger comes last.
func (r *run) takeAll(ctx context.Context) (taken Taken, err error) {
	began, subtype := r.now(), rings.Code("backup")
	if r.keys != nil {
		subtype = "backup_with_keys"
	}
	if err := cmp.Or(r.leaveEvent(subtype, 0), r.data.forgetMissing(ctx)); err != nil {
		return taken, err
	}
	if taken, err = r.takeRing1(ctx); err != nil {
		return taken, err
	}
	if err := r.takeRing2(ctx); err != nil {
		return taken, err
	}
	r.data.keepOnly(journalFolder, nil)
	// The entry that the catalog ends with shows a restore whether the journal goes on from there.
	if journal.In(r.Ledger).Has(r.data.Head) {
		r.data.Head.Position--
	}
	if _, err := r.takeJournal(ctx); err != nil && !errors.Is(err, errGap) {
		return taken, err
	}
	if taken.Keyless, err = r.takeKeys(ctx, began); err != nil {
		return taken, err
	}
	if err := r.takeFolders(ctx, ""); err != nil {
		return taken, err
	}
	taken.Ring2, taken.Erasures, taken.Copied = len(r.data.in(rings.Features.String())), len(r.data.in(ledgerFolder)), len(r.data.changed)
	// Noted first, so that a schedule never adds to a backup.json that has been replaced.
	if err := durable.WriteFile(filepath.Join(r.work, runFile), nil); err != nil {
		return taken, err
	}
	if err := r.data.finish(ctx, began); err != nil {
		return taken, err
	}
	return taken, r.noteDone()
}

// A pass is what one walk through a catalog found.
type pass struct {
	Taken
	named map[string]bool
}

// takeRing1 copies most objects first, then the catalog, then what that copy names beyond them. An object that
// has gone meanwhile was archived or erased, which only a later copy of the catalog tells, or else it is lost.
func (r *run) takeRing1(ctx context.Context) (Taken, error) {
	before, err := r.walk(ctx, r.live)
	for range mostPasses {
		var now pass
		if err == nil {
			now, err = r.snapshot(ctx)
		}
		if err != nil {
			return Taken{}, err
		}
		if isSubset(now.Lost, before.Lost) {
			r.data.keepOnly(rings.Local.String(), now.named)
			return now.Taken, r.data.addFile(ctx, catalogFile, r.scratch(catalogFile))
		}
		before = now
	}
	return Taken{}, errBusy
}

func isSubset(some, all []rings.ID) bool {
	known := map[rings.ID]bool{}
	for _, id := range all {
		known[id] = true
	}
	return !slices.ContainsFunc(some, func(id rings.ID) bool { return !known[id] })
}

func (r *run) snapshot(ctx context.Context) (pass, error) {
	place := catalog.Place{File: r.scratch(catalogFile)}
	if err := removeDatabase(place.File); err != nil {
		return pass{}, err
	}
	rows, err := r.live.CopyTo(ctx, place)
	if err == nil && rows == 0 {
		err = errNoCatalog.About(r.Dir)
	}
	if err != nil {
		return pass{}, err
	}
	copied, err := place.Visit(ctx, r.Tenant)
	if err != nil {
		return pass{}, err
	}
	found, err := r.walk(ctx, copied)
	if err == nil {
		r.data.Head, err = copied.Head(ctx)
	}
	return found, errors.Join(err, copied.Close())
}

func (r *run) walk(ctx context.Context, rows *catalog.Catalog) (pass, error) {
	found := pass{named: map[string]bool{}}
	for capture, err := range rows.AllCaptures(ctx) {
		if err != nil {
			return found, err
		}
		// A recording must be gone when it expires, so it gets into no backup.
		if capture.Expires > 0 {
			continue
		}
		ref := rows.Ref(rings.Local, capture.Object)
		switch err := r.addObject(ctx, r.Ring1, ref); {
		case err == nil:
			found.named[nameOf(ref)] = true
			found.Captures++
		case !errors.Is(err, store.ErrNotFound):
			return found, err
		default:
			if err := found.noteMissing(ctx, rows, capture); err != nil {
				return found, err
			}
		}
	}
	return found, nil
}

func (p *pass) noteMissing(ctx context.Context, rows *catalog.Catalog, capture catalog.Capture) error {
	copies, err := rows.CopiesOfObject(ctx, capture.Object)
	if slices.ContainsFunc(copies, func(k catalog.Copy) bool { return k.State == catalog.StateStored }) {
		p.Archived++
	} else {
		p.Lost = append(p.Lost, capture.ID)
	}
	return err
}

// takeRing2 lists it again if an object has gone meanwhile, since the cloud may have written its successor.
func (r *run) takeRing2(ctx context.Context) error {
	if r.Ring2 == nil {
		return nil
	}
	for range mostPasses {
		named, whole := map[string]bool{}, true
		for id, err := range r.Ring2.List(ctx, r.Tenant, rings.Features) {
			ref := rings.Ref{Tenant: r.Tenant, Ring: rings.Features, ID: id}
			if err == nil {
				err = r.addObject(ctx, r.Ring2, ref)
			}
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				return err
			}
			named[nameOf(ref)], whole = true, whole && err == nil
		}
		if whole {
			r.data.keepOnly(rings.Features.String(), named)
			return nil
		}
	}
	return errBusy
}

func nameOf(ref rings.Ref) string { return ref.Ring.String() + "/" + ref.ID.String() }

// addObject does not read a Ring 1 object that the backup has. In Ring 2, an id comes round again with other content.
func (r *run) addObject(ctx context.Context, from store.Store, ref rings.Ref) error {
	if _, copied := r.data.Files[nameOf(ref)]; copied && ref.Ring == rings.Local || ctx.Err() != nil {
		return ctx.Err()
	}
	object, err := from.Open(ctx, ref)
	if err != nil {
		return err
	}
	defer object.Close()
	return r.data.add(ctx, nameOf(ref), object)
}

var errGap = fault.New("journal_gap", "the journal lacks an entry that the catalog has", "make a full backup")

// takeJournal copies the entries that are new, with the objects that they name, and reports whether one takes something away.
func (r *run) takeJournal(ctx context.Context) (removes bool, err error) {
	entries := journal.In(r.Ledger)
	head, err := r.live.Head(ctx)
	for err == nil && r.data.Head.Position < head.Position {
		position := r.data.Head.Position + 1
		entry, reading := entries.Read(position)
		if reading != nil {
			return removes, errGap.Because(reading)
		}
		for _, id := range entry.Objects {
			err := r.addObject(ctx, r.Ring1, r.live.Ref(rings.Local, id))
			if errors.Is(err, store.ErrNotFound) {
				// It has been archived, moved or erased since, and the backup needs the entry that says so.
				head, err = r.live.Head(ctx)
			}
			if err != nil {
				return removes, err
			}
		}
		err = r.data.addFile(ctx, journalFolder+"/"+strconv.FormatInt(position, 10), entries.Path(position))
		removes, r.data.Head = removes || entry.Removes, entry.Head
	}
	return removes, err
}

// takeFolders copies the audit archive's segments whose names sort after one, and the erasure ledger.
func (r *run) takeFolders(ctx context.Context, afterSegment string) error {
	for _, from := range [][2]string{{auditFolder, r.AuditArchive}, {ledgerFolder, r.Ledger}} {
		names, err := namesIn(from[1])
		if err != nil {
			return errSource.About(from[1]).Because(err)
		}
		for _, file := range names {
			name := from[0] + "/" + file
			if from[0] == auditFolder && (name <= afterSegment || r.data.Files[name] != "") {
				continue
			}
			if err := r.data.addFile(ctx, name, filepath.Join(from[1], file)); err != nil {
				return err
			}
		}
	}
	return nil
}
