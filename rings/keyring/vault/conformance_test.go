package vault

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/setup/vaultpolicy"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
)

var (
	tenant = rings.NewID()
	ring1  = keyring.Root{Tenant: tenant, Ring: rings.Local}
	ring2  = keyring.Root{Tenant: tenant, Ring: rings.Features}
	audit  = keyring.AuditRoot(tenant)
)

func open(t *testing.T, cfg keyring.Config) *keyring.Keyring {
	t.Helper()
	keys, stop, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { Must(0, stop()) })
	return keys
}

// workstation opens cfg, and has its roots made.
func workstation(t *testing.T, cfg keyring.Config) *keyring.Keyring {
	keys := open(t, cfg)
	for _, root := range []keyring.Root{ring1, ring2, audit} {
		Must(0, keys.Ensure(t.Context(), root))
	}
	return keys
}

func byRole(v *vaulttest.Vault) keyring.Config {
	return keyring.Config{Vault: v.Role(vaultpolicy.Workstation(v.Mount, tenant), time.Hour, time.Hour)}
}

func newFile(t *testing.T) keyring.Config {
	cfg := keyring.Config{File: filepath.Join(t.TempDir(), "keyring"), PassphraseFile: filepath.Join(t.TempDir(), "passphrase")}
	Must(0, os.WriteFile(cfg.PassphraseFile, []byte("correct horse"), 0o600))
	Must(0, keyring.Generate(ring1, ring2).Create(cfg))
	return cfg
}

func opens(keys *keyring.Keyring, root keyring.Root, wrapped []byte, want rings.Key) bool {
	got, err := keys.Unwrap(root, wrapped, "one")
	return err == nil && bytes.Equal(got.Reveal(), want.Reveal())
}

func TestConformance(t *testing.T) {
	for name, settings := range map[string]func(*testing.T) keyring.Config{
		"file":    newFile,
		"AppRole": func(t *testing.T) keyring.Config { return byRole(vaulttest.Start(t)) },
		"token": func(t *testing.T) keyring.Config {
			v := vaulttest.Start(t)
			return keyring.Config{Vault: v.Token(vaultpolicy.Workstation(v.Mount, tenant), time.Hour, time.Hour)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := settings(t)
			ctx, keys, key := t.Context(), workstation(t, cfg), rings.NewKey()
			wrapped := Must(keys.Wrap(ring1, key, "one"))
			if !opens(keys, ring1, wrapped, key) {
				t.Fatal("a wrapped key does not open")
			}
			altered := bytes.Clone(wrapped)
			altered[len(altered)-9] ^= 0x20
			for what, c := range map[string]struct {
				root    keyring.Root
				wrapped []byte
				purpose string
			}{
				"another purpose": {ring1, wrapped, "two"}, "another ring": {ring2, wrapped, "one"}, "the audit root": {audit, wrapped, "one"},
				"altered": {ring1, altered, "one"}, "cut": {ring1, wrapped[:len(wrapped)-4], "one"}, "emptied": {ring1, wrapped[:5], "one"},
			} {
				if _, err := keys.Unwrap(c.root, c.wrapped, c.purpose); !errors.Is(err, sealed.ErrDamaged) {
					t.Errorf("%s: %v", what, err)
				}
			}
			foreign := keyring.Root{Tenant: rings.NewID(), Ring: rings.Local}
			if _, err := keys.Wrap(foreign, key, "one"); err == nil || keys.Has(foreign) || !keys.Has(ring1) {
				t.Errorf("another tenant's root: %v", err)
			}

			Must(0, keys.Rotate(ctx, ring1))
			latest, rewrapped := Must(keys.Latest(ctx, ring1)), Must(keys.Rewrap(ctx, ring1, wrapped, "one"))
			if latest.Number != 2 || Must(keys.Latest(ctx, ring2)).Number != 1 {
				t.Errorf("after one rotation of Ring 1: %+v", latest)
			}
			if bytes.HasPrefix(wrapped, latest.Prefix()) || !bytes.HasPrefix(rewrapped, latest.Prefix()) ||
				!bytes.HasPrefix(Must(keys.Wrap(ring1, key, "")), latest.Prefix()) {
				t.Error("a wrapped key does not tell its generation")
			}
			if restarted := open(t, cfg); !opens(restarted, ring1, wrapped, key) || !opens(restarted, ring1, rewrapped, key) {
				t.Error("after a restart, a generation does not open")
			}
			if _, err := keys.Rewrap(ctx, ring1, wrapped, "two"); !errors.Is(err, sealed.ErrDamaged) {
				t.Errorf("a rewrap for another purpose: %v", err)
			}
		})
	}
}

func TestEachPolicyReachesItsOwnKeysAlone(t *testing.T) {
	v, key := vaulttest.Start(t), rings.NewKey()
	station := workstation(t, byRole(v))
	cloud := open(t, keyring.Config{Vault: v.Role(vaultpolicy.Cloud(v.Mount, tenant), time.Hour, time.Hour)})
	neighbour := open(t, keyring.Config{Vault: v.Role(vaultpolicy.Workstation(v.Mount, rings.NewID()), time.Hour, time.Hour)})
	for _, root := range []keyring.Root{ring1, ring2, audit} {
		wrapped := Must(station.Wrap(root, key, "one"))
		if want := root == ring2; opens(cloud, root, wrapped, key) != want || Must(cloud.Holds(t.Context(), root)) != want {
			t.Errorf("the cloud's access to %s is not %v", root, want)
		}
		if opens(neighbour, root, wrapped, key) || neighbour.Rotate(t.Context(), root) == nil || cloud.Rotate(t.Context(), root) == nil {
			t.Errorf("%s is open to others", root)
		}
	}
}

func TestAFileMovesToVault(t *testing.T) {
	cfg, key := newFile(t), rings.NewKey()
	onlyFile := open(t, cfg)
	old := Must(onlyFile.Wrap(ring1, key, "one"))
	cfg.Vault = byRole(vaulttest.Start(t)).Vault
	both, onlyVault := workstation(t, cfg), open(t, keyring.Config{Vault: cfg.Vault})
	moved := Must(both.Rewrap(t.Context(), ring1, old, "one"))
	if !opens(both, ring1, old, key) || !opens(onlyVault, ring1, moved, key) {
		t.Error("the key was lost on the way")
	}
	for keys, wrapped := range map[*keyring.Keyring][]byte{onlyVault: old, onlyFile: moved} {
		if _, err := keys.Unwrap(ring1, wrapped, "one"); !errors.Is(err, keyring.ErrNoKey) {
			t.Errorf("with half of the settings: %v", err)
		}
	}
}

func TestARetiredOrDeletedKeyIsNotDamage(t *testing.T) {
	v := vaulttest.Start(t)
	keys := workstation(t, byRole(v))
	wrapped := Must(keys.Wrap(ring1, rings.NewKey(), "one"))
	Must(0, keys.Rotate(t.Context(), ring1))
	v.Post(v.Mount+"/keys/"+ring1.String()+"/config", vaulttest.Fields{"min_decryption_version": 2})
	if _, err := keys.Unwrap(ring1, wrapped, "one"); !errors.Is(err, errVersion) || !errors.Is(err, keyring.ErrUnavailable) {
		t.Errorf("retired: %v", err)
	}
	empty := vaulttest.Start(t)
	if _, err := open(t, byRole(empty)).Unwrap(ring1, wrapped, "one"); !errors.Is(err, errMissing) {
		t.Errorf("missing: %v", err)
	}
	empty.Post(empty.Mount+"/keys/"+ring1.String(), vaulttest.Fields{"type": "aes256-gcm96"})
	if err := open(t, byRole(empty)).Ensure(t.Context(), ring1); !errors.Is(err, errNotDerived) {
		t.Errorf("not derived: %v", err)
	}
}

func TestASignInOutlivesItsFirstToken(t *testing.T) {
	testenv.Slow(t)
	const life = 4 * time.Second
	v := vaulttest.Start(t)
	workstation(t, byRole(v))
	policy := vaultpolicy.Cloud(v.Mount, tenant)
	var sessions []*keyring.Keyring
	for _, cfg := range []keyring.VaultConfig{v.Token(policy, life, time.Hour), v.Role(policy, life, life)} {
		sessions = append(sessions, open(t, keyring.Config{Vault: cfg}))
		Must(sessions[len(sessions)-1].Wrap(ring2, rings.NewKey(), ""))
	}
	unused := open(t, keyring.Config{Vault: v.Token(policy, life, time.Hour)})
	time.Sleep(life + time.Second)
	for i, keys := range sessions {
		if _, err := keys.Wrap(ring2, rings.NewKey(), ""); err != nil {
			t.Errorf("session %d: %v", i, err)
		}
	}
	if _, err := unused.Wrap(ring2, rings.NewKey(), ""); !errors.Is(err, errDenied) {
		t.Errorf("a token that nobody renewed: %v", err)
	}
}
