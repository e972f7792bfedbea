package backup

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

const markHasRun = "has-run"

var (
	errNoCatalog = fault.New("catalog_missing", "this workstation has run before, but its catalog is missing or empty",
		"check that the disk of data_dir is mounted; if the catalog is lost, run 'ringfenced restore --replace'")
	errNoKeyStore = fault.New("keys_missing", "keys.db is missing, or has the key of no patient in the catalog",
		"check that the disk of data_dir is mounted; if the keys are lost, run 'ringfenced restore --replace' with --keys")
	errNoRing1 = fault.New("ring1_missing", "the catalog has captures, but their folder is not in [ring1]",
		"check that its disk is mounted; if it is lost, run 'ringfenced restore --objects', or without a backup make that folder again")
)

// hasRunMarks are in the data folder, and beside the site's keys, where a disk that is not mounted does not hide one.
func (s Site) hasRunMarks() []string {
	marks := []string{s.path(markHasRun)}
	if keys := s.KeyFiles[SiteKeysFile]; keys != "" {
		marks = append(marks, filepath.Join(filepath.Dir(keys), markHasRun+"-"+s.Device.String()))
	}
	return marks
}

// hasRun looks for the signs of an earlier release too, which left no mark.
func (s Site) hasRun(ctx context.Context) bool {
	later, _ := journal.In(s.Ledger).After(0)
	erasures, _ := namesIn(s.Ledger)
	if len(later) > 1 || len(erasures) > 0 || slices.ContainsFunc(s.hasRunMarks(), exists) {
		return true
	}
	if s.Ring1Folder != "" { // a bucket may be shared with other workstations
		for _, err := range s.Ring1.List(ctx, s.Tenant, rings.Local) {
			return err == nil
		}
	}
	return false
}

func hasContent(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Size() > 0
}

func (s Site) checkKeyFile() error {
	if !hasContent(s.path(keysFile)) {
		return errNoKeyStore.About(s.path(keysFile))
	}
	return nil
}

// A State is a workstation's databases.
type State struct {
	Catalog *catalog.Catalog
	Keys    *keystore.Store
	// IsNew says that nothing shows this workstation to have run before.
	IsNew bool
}

// Close closes both.
func (s State) Close() (err error) {
	if s.Catalog != nil {
		err = s.Catalog.Close()
	}
	if s.Keys != nil {
		err = errors.Join(err, s.Keys.Close())
	}
	return err
}

// OpenState opens the databases for the workstation, which must hold the lock on the data folder.
// It refuses to make either anew for a site that has run before.
func (s Site) OpenState(ctx context.Context, roots *keyring.Keyring) (state State, err error) {
	defer func() {
		if err != nil {
			_ = state.Close() // the cause matters more
		}
	}()
	hasRun := s.hasRun(ctx)
	if err := s.checkReady(); err != nil {
		return state, err
	}
	if hasRun && !s.Catalog.OnServer() && !hasContent(s.Catalog.File) {
		return state, errNoCatalog.About(s.Catalog.File)
	}
	if state.Catalog, err = s.openCatalog(ctx); err != nil {
		return state, err
	}
	events, err := state.Catalog.LogSize(ctx)
	if err == nil && events > 0 {
		err = s.checkKeyFile()
	}
	if err == nil {
		state.Keys, err = keystore.Open(ctx, s.path(keysFile), roots, s.Tenant)
	}
	if err != nil {
		return state, err
	}
	hasKeys, err := state.Keys.HasAny(ctx)
	if state.IsNew = events == 0; err != nil {
		return state, err
	}
	if state.IsNew && (hasRun || hasKeys) {
		return state, errNoCatalog.About(s.Dir)
	}
	for _, err := range state.Catalog.LivingPatients(ctx) {
		if err != nil || !hasKeys && !s.isErasing() {
			return state, cmp.Or[error](err, errNoKeyStore.About(s.path(keysFile)))
		}
		break
	}
	return state, s.checkRing1(ctx, state.Catalog)
}

// VisitState opens the databases for reading alone. The workstation may be running.
func (s Site) VisitState(ctx context.Context, roots *keyring.Keyring) (state State, err error) {
	if state.Catalog, err = s.Catalog.Visit(ctx, s.Tenant); err != nil {
		return state, err
	}
	if state.Keys, err = keystore.Visit(ctx, s.path(keysFile), roots, s.Tenant); err != nil {
		return state, errors.Join(cmp.Or(s.checkKeyFile(), err), state.Close())
	}
	return state, nil
}

// isErasing allows for a restored catalog whose patients have all been erased since.
func (s Site) isErasing() bool {
	erasures, _ := namesIn(s.Ledger)
	return len(erasures) > 0 && journal.Behind.IsSet(s.Dir)
}

func (s Site) checkRing1(ctx context.Context, rows *catalog.Catalog) error {
	dir := filepath.Join(s.Ring1Folder, rings.Bucket(s.Tenant, rings.Local))
	if s.Ring1Folder == "" || exists(dir) {
		return nil
	}
	for capture, err := range rows.AllCaptures(ctx) {
		if err != nil || !capture.LocalSince.IsZero() && capture.Expires == 0 {
			return cmp.Or[error](err, errNoRing1.About(dir))
		}
	}
	return nil
}

// RefuseNew is the error for a site that seemed new, and turns out to have run before.
func (s Site) RefuseNew() error { return errNoCatalog.About(s.Dir) }

// NoteRunning marks the site as one that has run. The catalog must have an event by now.
func (s Site) NoteRunning() (err error) {
	for i, mark := range s.hasRunMarks() {
		if !exists(mark) {
			// The settings' folder may be read-only. The journal and the stores are signs too.
			if writing := durable.WriteFile(mark, nil); i == 0 {
				err = writing
			}
		}
	}
	return fault.Wrap(err, "write to the data folder")
}
