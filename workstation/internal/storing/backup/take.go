package backup

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

const (
	capturesPerRead = 1000
	mostPasses      = 20
)

var (
	errSource = fault.New("backup_source", "cannot read a file that belongs in the backup", "check the settings with 'ringfenced doctor'")
	errBusy   = fault.New("backup_busy", "objects kept being removed while they were copied", "try again once retention or an erasure has finished")
)

// Taken says what a backup holds.
type Taken struct {
	Captures, Ring2, Erasures int
	// Archived counts the captures that only the archive has.
	Archived int
	// Lost are the captures whose object the site itself lacks.
	Lost []rings.ID
}

// Take writes a backup to dir, and the keys to keysDir if that is set. The workstation may be running.
func (s Site) Take(ctx context.Context, dir, keysDir string) (taken Taken, err error) {
	if err := cmp.Or(s.checkUser(), s.checkReady()); err != nil {
		return taken, err
	}
	live, err := s.Catalog.Visit(ctx, s.Tenant)
	if err != nil {
		return taken, err
	}
	defer live.Close()
	var keys *folder
	data, err := s.newFolder(dir, time.Now().UTC())
	if err == nil && keysDir != "" {
		keys, err = s.newFolder(keysDir, data.Taken)
	}
	if err != nil {
		return taken, err
	}
	if taken, err = s.fill(ctx, live, data, keys); err != nil {
		if data.discard(); keys != nil {
			keys.discard()
		}
	}
	return taken, err
}

// fill keeps to an order. A key is made before its patient's row, so the keys come after the catalog.
// An erasure is in the ledger before anything goes, so the ledger comes last.
func (s Site) fill(ctx context.Context, live *catalog.Catalog, data, keys *folder) (taken Taken, err error) {
	subtype := rings.Code("backup")
	if keys != nil {
		subtype = "backup_with_keys"
	}
	if err := s.leaveEvent(subtype, 0); err != nil {
		return taken, err
	}
	if taken, err = s.takeRing1(ctx, live, data); err != nil {
		return taken, err
	}
	if err := s.takeRing2(ctx, data); err != nil {
		return taken, err
	}
	if keys != nil {
		if err := s.takeKeys(ctx, keys); err != nil {
			return taken, err
		}
	}
	entries, err := namesIn(s.Ledger)
	if err != nil {
		return taken, errSource.About(s.Ledger).Because(err)
	}
	for _, name := range entries {
		if err := data.addFile(ledgerFolder+"/"+name, filepath.Join(s.Ledger, name)); err != nil {
			return taken, err
		}
	}
	taken.Ring2, taken.Erasures = len(data.in(rings.Features.String())), len(entries)
	return taken, data.finish()
}

// A pass is what one walk through a catalog found.
type pass struct {
	Taken
	named map[string]bool
}

// takeRing1 copies most objects first, then the catalog, then what that copy names beyond them. An object that
// has gone meanwhile was archived or erased, which only a later copy of the catalog tells, or else it is lost.
func (s Site) takeRing1(ctx context.Context, live *catalog.Catalog, data *folder) (Taken, error) {
	before, err := s.walk(ctx, live, data)
	for range mostPasses {
		var now pass
		if err == nil {
			now, err = s.snapshot(ctx, live, data)
		}
		if err != nil {
			return Taken{}, err
		}
		if isSubset(now.Lost, before.Lost) {
			return now.Taken, errors.Join(data.keepOnly(rings.Local, now.named), data.list(catalogFile))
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

func (s Site) snapshot(ctx context.Context, live *catalog.Catalog, data *folder) (pass, error) {
	place := catalog.Place{File: data.path(catalogFile)}
	if err := removeDatabase(place.File); err != nil {
		return pass{}, err
	}
	if _, err := live.CopyTo(ctx, place); err != nil {
		return pass{}, err
	}
	copied, err := place.Visit(ctx, s.Tenant)
	if err != nil {
		return pass{}, err
	}
	found, err := s.walk(ctx, copied, data)
	return found, errors.Join(err, copied.Close())
}

func (s Site) walk(ctx context.Context, rows *catalog.Catalog, data *folder) (pass, error) {
	found := pass{named: map[string]bool{}}
	for after, more := (rings.ID{}), true; more; {
		page, err := rows.Captures(ctx, "", after, capturesPerRead)
		if more = len(page) == capturesPerRead; err != nil {
			return found, err
		}
		for _, capture := range page {
			// A recording must be gone when it expires, so it gets into no backup.
			if after = capture.ID; capture.Expires > 0 {
				continue
			}
			ref := rows.Ref(rings.Local, capture.Object)
			switch err := data.addObject(ctx, s.Ring1, ref); {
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
func (s Site) takeRing2(ctx context.Context, data *folder) error {
	if s.Ring2 == nil {
		return nil
	}
	for range mostPasses {
		named, whole := map[string]bool{}, true
		for id, err := range s.Ring2.List(ctx, s.Tenant, rings.Features) {
			ref := rings.Ref{Tenant: s.Tenant, Ring: rings.Features, ID: id}
			if err == nil {
				err = data.addObject(ctx, s.Ring2, ref)
			}
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				return err
			}
			named[nameOf(ref)], whole = true, whole && err == nil
		}
		if whole {
			return data.keepOnly(rings.Features, named)
		}
	}
	return errBusy
}

func (s Site) takeKeys(ctx context.Context, keys *folder) error {
	if err := keystore.AddMissing(ctx, s.path(keysFile), keys.path(keysFile), s.Tenant); err != nil {
		return err
	}
	for _, name := range s.keyFileNames() {
		if err := keys.addFile(name, s.KeyFiles[name]); err != nil {
			return err
		}
	}
	if err := keys.list(keysFile); err != nil {
		return err
	}
	return keys.finish()
}

// KeyringFile is the name in [Site.KeyFiles] of the keyring.
const KeyringFile = "keyring.json"

// keyFileNames has the keyring last, so that its copy has every generation that the others are wrapped by.
func (s Site) keyFileNames() (names []string) {
	for name, path := range s.KeyFiles {
		if path != "" && name == KeyringFile {
			names = append(names, name)
		} else if path != "" {
			names = slices.Insert(names, 0, name)
		}
	}
	return names
}

func nameOf(ref rings.Ref) string { return ref.Ring.String() + "/" + ref.ID.String() }

// addObject copies an object, unless an earlier pass has.
func (f *folder) addObject(ctx context.Context, from store.Store, ref rings.Ref) error {
	if _, copied := f.Files[nameOf(ref)]; copied || ctx.Err() != nil {
		return ctx.Err()
	}
	object, err := from.Open(ctx, ref)
	if err != nil {
		return err
	}
	defer object.Close()
	return f.add(nameOf(ref), io.NewSectionReader(object, 0, object.Size()))
}

// keepOnly removes the objects that an earlier pass copied, and that have been erased since.
func (f *folder) keepOnly(ring rings.Ring, named map[string]bool) error {
	for _, name := range f.in(ring.String()) {
		if named[name] {
			continue
		}
		if delete(f.Files, name); os.Remove(f.path(name)) != nil {
			return errWrite
		}
	}
	return nil
}
