package keyring

import (
	"context"
	"maps"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// ErrUnavailable reports a [Service] that is sealed, away or not yet set up.
// Nothing is lost or damaged: wait, and try again.
var ErrUnavailable error = fault.New("keys_unavailable", "the root keys are unavailable for now",
	"check that Vault runs and is unsealed; work resumes by itself")

// A Service keeps roots outside the process. Its errors are those of
// [Keyring.UnwrapContext]. Package vault has the one that Ringfence uses; the
// interface keeps Vault's client out of the programs that need none.
type Service interface {
	Wrap(ctx context.Context, root Root, key rings.Key, purpose string) (ciphertext []byte, generation int, err error)
	Unwrap(ctx context.Context, root Root, ciphertext []byte, purpose string) (rings.Key, error)
	Rewrap(ctx context.Context, root Root, old []byte, purpose string) (ciphertext []byte, generation int, err error)
	// Ensure makes the root if there is none, and Latest returns the generation that wraps.
	Ensure(ctx context.Context, root Root) error
	Latest(ctx context.Context, root Root) (int, error)
	Rotate(ctx context.Context, root Root) error
	Holds(ctx context.Context, root Root) (bool, error)
	Forget(root Root, purpose string)
}

// Through returns a keyring that wraps through service. It still opens what k's own roots wrapped.
func (k *Keyring) Through(service Service) *Keyring {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return &Keyring{roots: maps.Clone(k.roots), file: k.file, service: service}
}

// Forget drops from memory any key that was unwrapped for this purpose.
func (k *Keyring) Forget(root Root, purpose string) {
	if k.service != nil {
		k.service.Forget(root, purpose)
	}
}

func fromService(ciphertext []byte, generation int, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return append(Generation{InService: true, Number: generation}.Prefix(), ciphertext...), nil
}

// VaultConfig says how to reach the transit engine of Vault or OpenBao. Nothing
// else is consulted: no VAULT_ or proxy variable. Redirects are not followed.
type VaultConfig struct {
	// Address is https://host[:port], or http:// on loopback.
	Address string `toml:"address"`
	// CAFile, if set, holds the only authorities to trust.
	CAFile    string `toml:"ca_file" path:"true"`
	Namespace string `toml:"namespace"`
	// Mount defaults to "transit".
	Mount string `toml:"mount"`

	// Set TokenFile, or else RoleID and SecretIDFile. The files are read again at each sign-in.
	TokenFile    string `toml:"token_file" path:"true"`
	RoleID       string `toml:"role_id"`
	SecretIDFile string `toml:"secret_id_file" path:"true"`
	// AppRoleMount defaults to "approle".
	AppRoleMount string `toml:"approle_mount"`

	// CacheKeys and CacheFor bound the unwrapped keys in memory. They default to
	// 4,096 and a minute. A negative CacheKeys keeps none.
	CacheKeys int           `toml:"cache_keys"`
	CacheFor  time.Duration `toml:"cache_for"`
}
