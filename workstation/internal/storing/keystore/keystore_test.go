package keystore

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/vaultpolicy"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

func newRoot() keyring.Root { return keyring.Root{Tenant: rings.NewID(), Ring: rings.Local} }

func open(t *testing.T, dir string, roots *keyring.Keyring, root keyring.Root) *Store {
	s := Must(Open(t.Context(), filepath.Join(dir, "keys.db"), roots, root.Tenant))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func inVault(t *testing.T, v *vaulttest.Vault, root keyring.Root, cached int) *keyring.Keyring {
	cfg := v.Role(vaultpolicy.Workstation(v.Mount, root.Tenant), time.Hour, time.Hour)
	cfg.CacheKeys = cached
	roots, stop, err := vault.Open(keyring.Config{Vault: cfg})
	Must(0, err)
	t.Cleanup(func() { Must(0, stop()) })
	Must(0, roots.Ensure(t.Context(), root))
	return roots
}

func (s *Store) rotateAndRewrap(ctx context.Context) keyring.Generation {
	Must(0, s.roots.Rotate(ctx, s.root))
	latest := Must(s.roots.Latest(ctx, s.root))
	Must(s.Rewrap(ctx, latest))
	return latest
}

func TestRootsRotateUnderLoadWithNoFailedRead(t *testing.T) {
	const patients, readers, rotations = rewrapsPerCommit + 44, 8, 5
	root := newRoot()
	// With no cache, so that every read meets the rotation.
	for name, roots := range map[string]*keyring.Keyring{"file": keyring.Generate(root), "Vault": inVault(t, vaulttest.Start(t), root, -1)} {
		ctx, s, keys := t.Context(), open(t, t.TempDir(), roots, root), map[rings.ID]rings.Key{}
		for range patients {
			patient := rings.NewID()
			keys[patient] = Must(s.Create(ctx, patient))
		}
		var reads, failed atomic.Int64
		var stopped atomic.Bool
		var load task.Group
		read := func(patient rings.ID, want rings.Key) {
			if got, err := s.Key(ctx, patient); err != nil || !bytes.Equal(got.Reveal(), want.Reveal()) {
				failed.Add(1)
			}
			reads.Add(1)
		}
		for range readers {
			load.Go(func() error {
				for !stopped.Load() {
					for patient, key := range keys {
						read(patient, key)
					}
					arrival := rings.NewID()
					read(arrival, Must(s.Create(ctx, arrival)))
				}
				return nil
			})
		}
		for range rotations {
			before := reads.Load()
			s.rotateAndRewrap(ctx)
			testenv.Eventually(t, "the readers have read", func() bool { return reads.Load() > before+patients })
		}
		stopped.Store(true)
		Must(0, load.Wait())
		if behind := Must(s.Behind(ctx, s.rotateAndRewrap(ctx))); failed.Load() > 0 || behind > 0 {
			t.Errorf("%s: %d reads failed, and %d keys are behind", name, failed.Load(), behind)
		}
		t.Logf("%s: %d reads across %d rotations", name, reads.Load(), rotations)
	}
}

func TestADestroyedKeyIsInNoCacheOrFileAndNoRewrapRestoresIt(t *testing.T) {
	ctx, v, root, dir := t.Context(), vaulttest.StartStandIn(t), newRoot(), t.TempDir()
	s, gone, kept := open(t, dir, inVault(t, v, root, 0), root), rings.NewID(), rings.NewID()
	var copies [][]byte
	for _, patient := range []rings.ID{gone, kept} {
		Must(s.Create(ctx, patient))
		Must(s.Key(ctx, patient))
		copies = append(copies, Must(s.wrapped(ctx, patient)))
	}
	Must(0, s.Destroy(ctx, gone))
	// As if the rewrap had read the row just before.
	if changed := Must(s.rewrapPage(ctx, []rewrapping{{patient: gone, old: copies[0]}})); changed != 0 {
		t.Error("a rewrap brought the key back")
	}
	v.SetSealed(true)
	if _, err := s.Key(ctx, gone); !errors.Is(err, ErrNoKey) {
		t.Errorf("the destroyed key: %v", err)
	}
	if _, err := s.roots.Unwrap(root, copies[0], keyContext(gone)); !errors.Is(err, keyring.ErrUnavailable) {
		t.Errorf("the cache still has it: %v", err)
	}
	Must(s.Key(ctx, kept))

	v.SetSealed(false)
	s.rotateAndRewrap(ctx)
	for _, path := range Must(filepath.Glob(filepath.Join(dir, "*"))) {
		if stored := Must(os.ReadFile(path)); slices.ContainsFunc(copies, func(old []byte) bool { return bytes.Contains(stored, old) }) {
			t.Errorf("%s has an old wrapped key", filepath.Base(path))
		}
	}
}

func TestARewrapPassesOverADamagedKey(t *testing.T) {
	ctx, root := t.Context(), newRoot()
	s, damaged := open(t, t.TempDir(), keyring.Generate(root), root), rings.NewID()
	Must(s.Create(ctx, damaged))
	Must(0, s.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`UPDATE patient_keys SET wrapped = substr(wrapped, 1, 20)`)
		return err
	}))
	Must(s.Create(ctx, rings.NewID()))
	Must(0, s.roots.Rotate(ctx, root))
	latest := Must(s.roots.Latest(ctx, root))
	if changed, err := s.Rewrap(ctx, latest); changed != 1 || !errors.Is(err, errLeftBehind) || Must(s.Behind(ctx, latest)) != 1 {
		t.Errorf("%d keys were rewrapped: %v", changed, err)
	}
}

func TestNoTenantReachesAnothersKeys(t *testing.T) {
	ctx, dir, ours, theirs, patient := t.Context(), t.TempDir(), newRoot(), newRoot(), rings.NewID()
	roots := keyring.Generate(ours, theirs)
	mine, other := open(t, dir, roots, ours), open(t, dir, roots, theirs)
	Must(mine.Create(ctx, patient))
	before := Must(mine.wrapped(ctx, patient))
	if _, err := other.Key(ctx, patient); !errors.Is(err, ErrNoKey) {
		t.Errorf("read: %v", err)
	}
	if _, err := roots.Unwrap(theirs, before, keyContext(patient)); !errors.Is(err, sealed.ErrDamaged) {
		t.Errorf("a copied row: %v", err)
	}
	Must(0, other.Destroy(ctx, patient))
	if Must(other.Behind(ctx, other.rotateAndRewrap(ctx))) != 0 || !bytes.Equal(Must(mine.wrapped(ctx, patient)), before) {
		t.Error("another tenant counted or changed the key")
	}
}
