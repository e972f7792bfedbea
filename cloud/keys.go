package cloud

import (
	"context"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/keyring/vault"
)

var errRing1Key = fault.New("ring1_key_in_cloud", "the cloud's keyring holds a Ring 1 root key, or that of the audit archive",
	"use the keyring that ringfenced init made for the cloud, and remove this one from the cloud's machines; "+
		"with Vault, use the policy that 'ringfence key policy cloud' prints")

// checkKeys waits until the Ring 2 root works, and refuses a keyring that reaches further in.
func checkKeys(ctx context.Context, keys *keyring.Keyring, tenant rings.ID, log *safelog.Logger) error {
	waiting := func(why error) { log.Warn("waiting for the Ring 2 root key", safelog.Err(why)) }
	return vault.Await(ctx, waiting, func() error {
		// Vault also denies a token that is no good, which would prove nothing below.
		if _, err := keys.WrapContext(ctx, keyring.Root{Tenant: tenant, Ring: rings.Features}, rings.NewKey(), "check"); err != nil {
			return err
		}
		for _, root := range []keyring.Root{{Tenant: tenant, Ring: rings.Local}, keyring.AuditRoot(tenant)} {
			held, err := keys.Holds(ctx, root)
			if err != nil {
				return err
			}
			if held {
				return errRing1Key
			}
		}
		return nil
	})
}
