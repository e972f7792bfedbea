package rotation

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/internal/setup/vaultpolicy"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// onVault returns a station whose roots are in Vault, with no cache.
func onVault(t *testing.T) (*stationtest.Station, *vaulttest.Vault) {
	s, v := stationtest.New(t), vaulttest.StartStandIn(t)
	cfg := v.Role(vaultpolicy.Workstation(v.Mount, s.Site.Tenant), time.Hour, time.Hour)
	cfg.CacheKeys = -1
	roots, stop, err := vault.Open(keyring.Config{Vault: cfg})
	s.Roots = Must(roots, err)
	for _, name := range wire.KeyNames {
		Must(0, roots.Ensure(t.Context(), Root(s.Site.Tenant, name)))
	}
	s.Patients.Keys = Must(keystore.Open(t.Context(), filepath.Join(t.TempDir(), "keys.db"), roots, s.Site.Tenant))
	t.Cleanup(func() { Must(0, errors.Join(s.Patients.Keys.Close(), stop())) })
	return s, v
}

func TestIntakeAndTheGateWaitForVaultAndLoseNothing(t *testing.T) {
	ctx := t.Context()
	s, v := onVault(t)
	ring2 := policy.Destination{Name: destinations.Ring2, Store: s.Objects, Keys: s.Roots}
	keeper := &gate.Keeper{
		Site: s.Site, Catalog: s.Catalog, Patients: s.Patients, Ring1: s.Objects, Rules: Must(gate.Config{}.Load()),
		Ring2: ring2, Log: s.Log, Announce: func(context.Context) error { return nil },
		Editions: &editions.Shelf{
			Site: s.Site, Catalog: s.Catalog, Ring2: ring2, Log: s.Log, Changed: func(context.Context, rings.ID, ...rings.ID) error { return nil },
		},
		Destinations: &destinations.Register{Catalog: s.Catalog, Places: []destinations.Place{destinations.PlaceOf(ring2, objectstore.Config{Folder: s.Dir})}},
	}
	slice := func(instance int) []byte { return Must(synthetic.Encode(synthetic.MR.Image(1, instance))) }
	first := s.Add(slice(1))
	series := Must(s.Catalog.PendingSeries(ctx, 1))[0]
	for _, set := range []func(bool){v.SetSealed, v.SetAway} {
		set(true)
		_, gateErr := keeper.GateBatch(ctx, series)
		_, intakeErr := s.Accept(ctx, s.Seal(slice(2)))
		if !errors.Is(gateErr, keyring.ErrUnavailable) || !errors.Is(intakeErr, keyring.ErrUnavailable) || s.Status() != (wire.Status{Ring1: 1, Pending: 1}) {
			t.Errorf("%+v after %v, and %v", s.Status(), gateErr, intakeErr)
		}
		set(false)
	}
	second := s.Add(slice(2))
	if Must(keeper.GateBatch(ctx, series)); second.Patient != first.Patient || s.Status() != (wire.Status{Ring1: 2, Ring2: 2}) {
		t.Errorf("afterwards: %+v", s.Status())
	}
}

func TestARewrapThatVaultInterruptedResumesByItself(t *testing.T) {
	s, v := onVault(t)
	r := &Rotator{
		Site: s.Site, Catalog: s.Catalog, Roots: s.Roots, PatientKeys: s.Patients.Keys,
		SiteKeysFile: filepath.Join(s.Dir, "site-keys.json"), Wake: task.NewBell(), Log: s.Log,
	}
	Must(sitekeys.Create(r.SiteKeysFile, s.Roots, s.Site.Tenant))
	s.Add([]byte("a photo"))
	// As auto_rotate_period would.
	key := v.Mount + "/keys/" + Root(s.Site.Tenant, wire.KeyRing1).String()
	v.Post(key+"/rotate", nil)
	v.SetSealed(true)
	ctx, stop := context.WithCancel(t.Context())
	var running task.Group
	running.Go(func() error { return r.Run(ctx) })
	defer func() { stop(); Must(0, running.Wait()) }()
	testenv.Eventually(t, "it has failed", func() bool { return r.trouble.Load() != nil })
	v.SetSealed(false)
	testenv.Eventually(t, "it has rewrapped", func() bool { return slices.Contains(s.Audit(), "keys_rewrapped allowed") })

	v.Post(key+"/config", vaulttest.Fields{"min_decryption_version": 2})
	Must(sitekeys.Open(r.SiteKeysFile, s.Roots, s.Site.Tenant))
	if status := Must(r.Status(ctx, wire.KeyRing1)); status != (wire.RootKey{Name: wire.KeyRing1, KeptIn: "vault", Generation: 2}) {
		t.Errorf("%+v", status)
	}
}
