package backup

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

// Two of the names in [Site.KeyFiles].
const (
	KeyringFile  = "keyring.json"
	SiteKeysFile = "site-keys.json"
)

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

// takeKeys replaces the copy of the keys, so that an erased patient's is in it no longer. It returns the patients who have none.
func (r *run) takeKeys(ctx context.Context, taken time.Time) (keyless []rings.ID, err error) {
	if r.keys == nil {
		return nil, nil
	}
	lacking := map[rings.ID]bool{}
	for patient, err := range r.live.LivingPatients(ctx) {
		if lacking[patient.ID] = true; err != nil {
			return nil, err
		}
	}
	living, copied := len(lacking), r.scratch(keysFile)
	if err := cmp.Or(r.keys.forgetMissing(ctx), r.checkKeyFile(), removeDatabase(copied)); err != nil {
		return nil, err
	}
	if err := keystore.AddMissing(ctx, r.path(keysFile), copied, r.Tenant, func(id rings.ID) bool { delete(lacking, id); return true }); err != nil {
		return nil, err
	}
	for id := range lacking {
		if patient, err := r.live.Patient(ctx, id); err != nil {
			return nil, err
		} else if patient.Erased {
			delete(lacking, id)
			living--
		}
	}
	if living > 0 && len(lacking) == living {
		return nil, errNoKeyStore.About(r.path(keysFile))
	}
	// The earlier copy may be the last one of a key that the site has lost.
	if len(lacking) > 0 && r.keys.Files[keysFile] != "" {
		err = r.addKeys(ctx, r.keys, r.scratch("earlier.db"), copied, func(id rings.ID) bool {
			defer delete(lacking, id)
			return lacking[id]
		})
	}
	err = cmp.Or(err, r.keys.addFile(ctx, keysFile, copied))
	if err = cmp.Or(err, r.addKeyFiles(ctx)); err != nil {
		return nil, err
	}
	return slices.Collect(maps.Keys(lacking)), r.keys.finish(ctx, taken)
}

func (r *run) addKeyFiles(ctx context.Context) error {
	for _, name := range r.keyFileNames() {
		if err := r.keys.addFile(ctx, name, r.KeyFiles[name]); err != nil {
			return err
		}
	}
	return nil
}

// addKeys gives the key store at to the wanted keys of a backup, by way of a draft, since opening that may migrate it.
func (s Site) addKeys(ctx context.Context, from *half, draft, to string, wanted func(rings.ID) bool) error {
	if err := cmp.Or(removeDatabase(draft), from.putBack(ctx, keysFile, draft)); err != nil {
		return err
	}
	err := keystore.Migrate(ctx, draft)
	if err == nil {
		err = keystore.AddMissing(ctx, draft, to, s.Tenant, wanted)
	}
	return errors.Join(err, removeDatabase(draft))
}

func (s Site) restoreKeys(ctx context.Context, b Backup) error {
	if b.keys == nil {
		return nil
	}
	for _, name := range s.keyFileNames() {
		if _, has := b.keys.Files[name]; has {
			if err := b.keys.putBack(ctx, name, s.KeyFiles[name]); err != nil {
				return err
			}
		}
	}
	return s.addKeys(ctx, b.keys, s.path(keysFile+".new"), s.path(keysFile), func(rings.ID) bool { return true })
}
