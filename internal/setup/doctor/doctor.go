// Package doctor is the checks that the servers' roles share. None changes anything.
package doctor

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"go.temporal.io/sdk/client"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/checkup"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	checkTime     = 15 * time.Second
	renewalNotice = 60 * 24 * time.Hour
)

// A Doctor notes what it finds of one role.
type Doctor struct {
	checkup.List
	Tenant rings.ID
	// Write has it try a write to each store.
	Write bool
}

// Try notes whether check passes in time.
func (d *Doctor) Try(ctx context.Context, name rings.Code, passed string, check func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(ctx, checkTime)
	defer cancel()
	if d.Failed(name, check(ctx)) {
		return false
	}
	d.OK(name, passed)
	return true
}

// Certificate returns the role's credentials, or nil.
func (d *Doctor) Certificate(files pki.Files, role rings.Code) (*pki.Credentials, pki.Identity) {
	credentials, self, err := files.LoadAs(role)
	if d.Failed("certificate", err) {
		return nil, self
	}
	d.Tenant = self.Tenant
	const renew = "run 'ringfenced renew' on the workstation"
	switch left, detail := time.Until(credentials.Expires()), self.ID.String()+", until "+credentials.Expires().Format(time.DateOnly); {
	case left < 0:
		d.Fail("certificate", detail+", has expired", renew)
	case left < renewalNotice:
		d.Warn("certificate", detail+", ends soon", renew)
	default:
		d.OK("certificate", detail)
	}
	return credentials, self
}

// Secrets fails each file that another user can read.
func (d *Doctor) Secrets(paths ...string) {
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o007 != 0 {
			d.Fail("permissions", path+" is open to other users", "run 'chmod o-rwx' on it")
		}
	}
}

// Keyring returns the keyring if the root of this ring works, and what ends its use.
func (d *Doctor) Keyring(ctx context.Context, cfg keyring.Config, ring rings.Ring) (keys *keyring.Keyring, stop func() error) {
	stop = func() error { return nil }
	if !d.Try(ctx, "keyring", "the root key wraps and unwraps", func(ctx context.Context) error {
		opened, closeKeys, err := vault.Open(cfg)
		if err != nil {
			return err
		}
		keys, stop = opened, closeKeys
		return TryKey(ctx, keys, d.Tenant, ring)
	}) {
		return nil, stop
	}
	if cfg.Credential == "" && cfg.File != "" && filepath.Dir(cfg.File) == filepath.Dir(cfg.PassphraseFile) {
		d.Warn("keyring", "its passphrase lies beside it, so a copy of the folder opens it", "move keyring.passphrase_file, or use keyring.credential")
	}
	return keys, stop
}

// TryKey uses a root key once.
func TryKey(ctx context.Context, keys *keyring.Keyring, tenant rings.ID, ring rings.Ring) error {
	root := keyring.Root{Tenant: tenant, Ring: ring}
	wrapped, err := keys.WrapContext(ctx, root, rings.NewKey(), "check")
	if err == nil {
		_, err = keys.UnwrapContext(ctx, root, wrapped, "check")
	}
	return err
}

// TryStore asks a store for something that it does not have.
func TryStore(ctx context.Context, objects store.Store, tenant rings.ID, ring rings.Ring) error {
	object, err := objects.Open(ctx, rings.Ref{Tenant: tenant, Ring: ring, ID: rings.NewID()})
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil
	case err != nil:
		return err
	}
	return object.Close()
}

var errTemporal = fault.New("temporal_unreachable", "Temporal does not answer", "check temporal.address, its credentials, and that it runs")

// TryTemporal asks the server how it is.
func TryTemporal(ctx context.Context, temporalClient client.Client) error {
	if _, err := temporalClient.CheckHealth(ctx, &client.CheckHealthRequest{}); err != nil {
		return errTemporal.Because(err)
	}
	return nil
}

// Temporal checks the server that a role is a client of.
func (d *Doctor) Temporal(ctx context.Context, cfg flow.Config, caller flow.Caller) {
	d.Try(ctx, "temporal", cfg.Address+" answers", func(ctx context.Context) error {
		temporalClient, err := flow.Dial(cfg, caller)
		if err != nil {
			return err
		}
		defer temporalClient.Close()
		return TryTemporal(ctx, temporalClient)
	})
}
