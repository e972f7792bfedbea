package vault

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

func TestASealedOrAbsentVaultIsWaitedFor(t *testing.T) {
	v, key := vaulttest.StartStandIn(t), rings.NewKey()
	cfg := byRole(v)
	wrapped := Must(workstation(t, cfg).Wrap(ring1, key, "one"))
	for want, set := range map[error]func(bool){errSealed: v.SetSealed, errAway: v.SetAway} {
		set(true)
		keys := open(t, cfg)
		if _, err := keys.Holds(t.Context(), ring1); !errors.Is(err, want) {
			t.Errorf("Holds could tell: %v", err)
		}
		var told error
		err := Await(t.Context(), func(why error) { told = why; set(false) }, func() error {
			_, err := keys.Unwrap(ring1, wrapped, "one")
			return err
		})
		if err != nil || !errors.Is(told, want) {
			t.Errorf("waited for %v, and got %v", told, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	if err := Await(ctx, func(error) { cancel() }, func() error { return errSealed }); !errors.Is(err, context.Canceled) {
		t.Errorf("a stop while waiting: %v", err)
	}
}

func TestTheCacheIsBoundedInSizeAndTimeAndForgets(t *testing.T) {
	v, key := vaulttest.StartStandIn(t), rings.NewKey()
	cfg := byRole(v)
	cfg.Vault.CacheKeys, cfg.Vault.CacheFor = 2, time.Hour
	keys := workstation(t, cfg)
	cfg.Vault.CacheFor = 50 * time.Millisecond
	brief := open(t, cfg)
	cfg.Vault.CacheKeys = -1
	none := open(t, cfg)
	var wrapped [3][]byte
	for i := range wrapped {
		wrapped[i] = Must(keys.Wrap(ring1, key, "one"))
		for _, reader := range []*keyring.Keyring{keys, brief, none} {
			Must(reader.Unwrap(ring1, wrapped[i], "one"))
		}
	}
	v.SetSealed(true)
	if opens(keys, ring1, wrapped[0], key) || !opens(keys, ring1, wrapped[1], key) || !opens(keys, ring1, wrapped[2], key) {
		t.Error("the cache does not hold the last two keys")
	}
	if keys.Forget(ring1, "one"); opens(keys, ring1, wrapped[2], key) || opens(none, ring1, wrapped[2], key) {
		t.Error("a key outlived Forget, or was kept without a cache")
	}
	testenv.Eventually(t, "the key expires", func() bool { return !opens(brief, ring1, wrapped[2], key) })

	held := newCache(2, time.Nanosecond)
	held.add(cacheName{}, key)
	testenv.Eventually(t, "an expired key leaves memory", func() bool { held.sweep(); return held.keys.Len() == 0 })
}

func TestAWrongSecretIsTriedOnceAndANewOneAtOnce(t *testing.T) {
	v := vaulttest.StartStandIn(t)
	cfg := byRole(v)
	right := Must(os.ReadFile(cfg.Vault.SecretIDFile))
	Must(0, os.WriteFile(cfg.Vault.SecretIDFile, []byte("wrong"), 0o600))
	keys, before := open(t, cfg), v.Requests()
	for range 6 {
		if _, err := keys.Latest(t.Context(), ring1); !errors.Is(err, errLogin) {
			t.Fatal(err)
		}
	}
	if tried := v.Requests() - before; tried != 1 {
		t.Errorf("%d sign-ins", tried)
	}
	Must(0, os.WriteFile(cfg.Vault.SecretIDFile, append([]byte("\uFEFF"), right...), 0o600))
	Must(0, keys.Ensure(t.Context(), ring1))
}

func TestOnlyTheConfiguredAddressIsContacted(t *testing.T) {
	var strays atomic.Int64
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { strays.Add(1) }))
	defer elsewhere.Close()
	redirecting := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Vault-Token") != "" || r.Header.Get("X-Vault-Namespace") != "" || r.Header.Get("Extra") != "" {
			strays.Add(1)
		}
		http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
	}))
	defer redirecting.Close()
	for _, name := range []string{"VAULT_ADDR", "VAULT_AGENT_ADDR", "VAULT_PROXY_ADDR", "HTTP_PROXY", "VAULT_TOKEN", "VAULT_NAMESPACE"} {
		t.Setenv(name, elsewhere.URL)
	}
	t.Setenv("VAULT_HEADERS", `{"Extra": "1"}`)
	cfg := byRole(vaulttest.StartStandIn(t))
	workstation(t, cfg)
	cfg.Vault.Address = redirecting.URL
	if _, err := open(t, cfg).Wrap(ring1, rings.NewKey(), ""); !errors.Is(err, keyring.ErrUnavailable) || strays.Load() != 0 {
		t.Errorf("%d stray requests or headers: %v", strays.Load(), err)
	}

	untrusted := httptest.NewTLSServer(elsewhere.Config.Handler)
	defer untrusted.Close()
	t.Setenv("VAULT_SKIP_VERIFY", "true")
	cfg.Vault.Address = untrusted.URL
	if _, err := open(t, cfg).Wrap(ring1, rings.NewKey(), ""); !errors.Is(err, errUntrusted) {
		t.Errorf("an unknown authority: %v", err)
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	const address = "https://127.0.0.1:1"
	for cfg, want := range map[keyring.VaultConfig]error{
		{TokenFile: "t"}: errAddress,
		{Address: address + "/v1", TokenFile: "t"}:        errAddress,
		{Address: "http://vault.invalid", TokenFile: "t"}: errPlaintext,
		{Address: address}:              errMethod,
		{Address: address, RoleID: "r"}: errMethod,
		{Address: address, TokenFile: "t", RoleID: "r", SecretIDFile: "s"}: errMethod,
		{Address: address, TokenFile: "t", Mount: "../sys"}:                errMount,
		{Address: address, TokenFile: "t", CAFile: os.DevNull}:             errAuthority,
	} {
		if _, _, err := Open(keyring.Config{Vault: cfg}); !errors.Is(err, want) {
			t.Errorf("%+v: %v", cfg, err)
		}
	}
}
