// Package vault opens a keyring whose roots are keys of the transit engine of
// Vault or OpenBao, each named as [keyring.Root.String] says. Start with [Open].
package vault

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/rings/keyring"
)

const (
	upkeepEvery  = 250 * time.Millisecond
	firstPause   = 250 * time.Millisecond
	longestPause = 5 * time.Second
)

// Open returns the keyring that cfg names: a file, Vault, or Vault with a file
// that opens what it wrapped before the move. It does not wait for Vault, so the
// keyring may fail with [keyring.ErrUnavailable] at any time. Its token is
// renewed until stop is called.
func Open(cfg keyring.Config) (keys *keyring.Keyring, stop func() error, err error) {
	keys, inUse := keyring.Generate(), cfg.Vault != keyring.VaultConfig{}
	if cfg.File != "" || !inUse {
		if keys, err = keyring.Open(cfg); err != nil {
			return nil, nil, err
		}
	}
	if !inUse {
		return keys, func() error { return nil }, nil
	}
	signedIn, err := newSession(cfg.Vault)
	if err != nil {
		return nil, nil, err
	}
	service := &transit{signedIn, cmp.Or(cfg.Vault.Mount, "transit"), newCache(cfg.Vault.CacheKeys, cfg.Vault.CacheFor)}

	ctx, cancel := context.WithCancel(context.Background())
	var upkeep task.Group
	// Apart, so that a Vault that does not answer keeps no key in memory.
	for _, chore := range []func(){func() { signedIn.renew(ctx) }, service.cache.sweep} {
		upkeep.Go(func() error {
			for task.Sleep(ctx, upkeepEvery) {
				chore()
			}
			return nil
		})
	}
	return keys.Through(service), func() error {
		cancel()
		defer signedIn.http.CloseIdleConnections()
		return upkeep.Wait()
	}, nil
}

// Await repeats step for as long as it fails with [keyring.ErrUnavailable], and
// tells waiting of each such failure. If ctx ends first it returns ctx's error.
func Await(ctx context.Context, waiting func(error), step func() error) error {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := step()
		if !errors.Is(err, keyring.ErrUnavailable) {
			return err
		}
		if waiting(err); !task.Sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}
