// Package keyring holds root keys: one for each tenant and ring. A root key
// never leaves its keyring; it only wraps and unwraps other keys.
//
// A role can open what its keyring has the root for, and nothing else. The
// cloud's keyring has no Ring 1 root.
package keyring

import (
	"encoding/binary"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// ErrNoKey reports that the keyring has no root for a tenant and ring.
var ErrNoKey error = fault.New("no_root_key", "this keyring has no root key for that tenant and ring",
	"check that the settings name the keyring of this role and tenant")

// A Root names one root key.
type Root struct {
	Tenant rings.ID   `json:"tenant"`
	Ring   rings.Ring `json:"ring"`
}

// A Keyring is immutable and safe for concurrent use.
type Keyring struct {
	// Each root has a list of generations, and the last one wraps.
	roots map[Root][]rings.Key
}

// Generate returns a keyring with a fresh key for each root.
func Generate(roots ...Root) *Keyring {
	k := &Keyring{roots: map[Root][]rings.Key{}}
	for _, root := range roots {
		k.roots[root] = []rings.Key{rings.NewKey()}
	}
	return k
}

// Only returns a keyring with one of k's roots, to give to another role.
func (k *Keyring) Only(root Root) (*Keyring, error) {
	if !k.Has(root) {
		return nil, ErrNoKey
	}
	return &Keyring{roots: map[Root][]rings.Key{root: k.roots[root]}}, nil
}

// Has reports whether k holds root.
func (k *Keyring) Has(root Root) bool { return len(k.roots[root]) > 0 }

// Wrap encrypts key under a root. context must be given again to unwrap it.
func (k *Keyring) Wrap(root Root, key rings.Key, context string) ([]byte, error) {
	generations := k.roots[root]
	if len(generations) == 0 {
		return nil, ErrNoKey
	}
	wrapped := binary.BigEndian.AppendUint32([]byte{wrapVersion}, uint32(len(generations)))
	return append(wrapped, sealed.WrapKey(generations[len(generations)-1], key, context)...), nil
}

const (
	wrapVersion    = 1
	wrapHeaderSize = 5 // the version, then the root's generation, counted from 1
)

// Unwrap opens what [Keyring.Wrap] returned. It fails with [ErrNoKey] or with
// an error of package sealed.
func (k *Keyring) Unwrap(root Root, wrapped []byte, context string) (rings.Key, error) {
	generations := k.roots[root]
	switch {
	case len(generations) == 0:
		return rings.Key{}, ErrNoKey
	case len(wrapped) < wrapHeaderSize:
		return rings.Key{}, sealed.ErrDamaged
	case wrapped[0] != wrapVersion:
		return rings.Key{}, sealed.ErrVersion
	}
	generation := int64(binary.BigEndian.Uint32(wrapped[1:]))
	if generation < 1 || generation > int64(len(generations)) {
		return rings.Key{}, ErrNoKey
	}
	return sealed.UnwrapKey(generations[generation-1], wrapped[wrapHeaderSize:], context)
}
