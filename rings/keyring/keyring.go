// Package keyring holds root keys: one for each tenant and ring, and one for the
// tenant's audit archive. A root key never leaves its keyring; it only wraps and
// unwraps other keys.
//
// A role can open what its keyring has the root for, and nothing else. The
// cloud's keyring has no Ring 1 root.
//
// [Open] reads a keyring file. Package vault opens a keyring whose roots are in Vault.
package keyring

import (
	"context"
	"encoding/binary"
	"sync"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// ErrNoKey reports that the keyring has no root for a tenant and ring.
var ErrNoKey error = fault.New("no_root_key", "this keyring has no root key for that tenant and ring",
	"check that the settings name the keyring of this role and tenant")

// These match [ErrNoKey].
var (
	errNoGeneration = fault.New("no_root_key", "the keyring file lacks a generation of the root key",
		"bring the keyring file up to date: the key has been rotated since this copy was made")
	errInService = fault.New("no_root_key", "the key was wrapped by Vault, and this keyring is a file",
		"set keyring.vault in this role's settings")
	errInFile = fault.New("no_root_key", "the key was wrapped by a keyring file, which this keyring lacks",
		"keep keyring.file and its passphrase in the settings, beside keyring.vault")
)

// A Root names one root key.
type Root struct {
	Tenant rings.ID   `json:"tenant"`
	Ring   rings.Ring `json:"ring"`
}

// The audit archive is in no ring, so its root has a number that no ring has.
const auditRing rings.Ring = 255

// AuditRoot names the root of a tenant's audit archive.
func AuditRoot(tenant rings.ID) Root { return Root{tenant, auditRing} }

// String returns "ring1-{tenant}", "ring2-{tenant}" or "audit-{tenant}".
func (r Root) String() string {
	if r.Ring == auditRing {
		return "audit-" + r.Tenant.String()
	}
	return rings.Bucket(r.Tenant, r.Ring)
}

// A Keyring is safe for concurrent use.
type Keyring struct {
	mu sync.RWMutex
	// Each root has a list of generations, and the last one wraps.
	roots map[Root][]rings.Key

	// changing is held while file is read or written.
	changing sync.Mutex
	file     *unlockedFile
	// If service is set it wraps, and roots only open what they wrapped before.
	service Service
}

// Generate returns a keyring with a fresh key for each root.
func Generate(roots ...Root) *Keyring {
	k := &Keyring{roots: map[Root][]rings.Key{}}
	for _, root := range roots {
		k.roots[root] = []rings.Key{rings.NewKey()}
	}
	return k
}

func (k *Keyring) generations(root Root) []rings.Key {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.roots[root]
}

// Only returns a keyring with one of k's roots, to give to another role. A root
// that is in a [Service] cannot be given.
func (k *Keyring) Only(root Root) (*Keyring, error) {
	generations := k.generations(root)
	if len(generations) == 0 {
		return nil, ErrNoKey
	}
	return &Keyring{roots: map[Root][]rings.Key{root: generations}}, nil
}

// Has is [Keyring.Holds], and false if that cannot tell.
func (k *Keyring) Has(root Root) bool {
	held, err := k.Holds(context.Background(), root)
	return held && err == nil
}

// Holds reports whether k may unwrap with root.
func (k *Keyring) Holds(ctx context.Context, root Root) (bool, error) {
	if held := len(k.generations(root)) > 0; held || k.service == nil {
		return held, nil
	}
	return k.service.Holds(ctx, root)
}

// Wrap is [Keyring.WrapContext] without a way to cancel.
func (k *Keyring) Wrap(root Root, key rings.Key, purpose string) ([]byte, error) {
	return k.WrapContext(context.Background(), root, key, purpose)
}

// WrapContext encrypts key under a root. purpose must be given again to unwrap it.
func (k *Keyring) WrapContext(ctx context.Context, root Root, key rings.Key, purpose string) ([]byte, error) {
	if k.service != nil {
		return fromService(k.service.Wrap(ctx, root, key, purpose))
	}
	generations := k.generations(root)
	if len(generations) == 0 {
		return nil, ErrNoKey
	}
	return append(Generation{Number: len(generations)}.Prefix(), sealed.WrapKey(generations[len(generations)-1], key, purpose)...), nil
}

// Unwrap is [Keyring.UnwrapContext] without a way to cancel.
func (k *Keyring) Unwrap(root Root, wrapped []byte, purpose string) (rings.Key, error) {
	return k.UnwrapContext(context.Background(), root, wrapped, purpose)
}

// UnwrapContext opens what [Keyring.WrapContext] returned. It fails with
// [ErrNoKey], [ErrUnavailable] or an error of package sealed.
func (k *Keyring) UnwrapContext(ctx context.Context, root Root, wrapped []byte, purpose string) (rings.Key, error) {
	generations := k.generations(root)
	switch {
	case len(generations) == 0 && k.service == nil:
		return rings.Key{}, ErrNoKey
	case len(wrapped) < prefixSize:
		return rings.Key{}, sealed.ErrDamaged
	case wrapped[0] == wrappedByService && k.service != nil:
		return k.service.Unwrap(ctx, root, wrapped[prefixSize:], purpose)
	case wrapped[0] == wrappedByService:
		return rings.Key{}, errInService
	case wrapped[0] != wrappedByFile:
		return rings.Key{}, sealed.ErrVersion
	case len(generations) == 0:
		return rings.Key{}, errInFile
	}
	number := int64(binary.BigEndian.Uint32(wrapped[1:]))
	if number > int64(len(generations)) {
		generations = k.reread(root)
	}
	if number < 1 || number > int64(len(generations)) {
		return rings.Key{}, errNoGeneration
	}
	return sealed.UnwrapKey(generations[number-1], wrapped[prefixSize:], purpose)
}
