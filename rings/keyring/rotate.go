package keyring

import (
	"context"
	"crypto/subtle"
	"encoding/binary"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

var errOtherRoot = fault.New("keyring_differs", "a keyring file holds another root key under the same name",
	"check that the workstation's and the cloud's keyring files come from the same ringfenced init")

const (
	wrappedByFile    = 1
	wrappedByService = 2
	prefixSize       = 5 // one of those, then the root's generation
)

// A Generation is one of the keys that a root has been, counted from 1.
type Generation struct {
	InService bool
	Number    int
}

// Prefix returns the bytes that start every key which g wrapped.
func (g Generation) Prefix() []byte {
	by := byte(wrappedByFile)
	if g.InService {
		by = wrappedByService
	}
	return binary.BigEndian.AppendUint32([]byte{by}, uint32(g.Number))
}

// Ensure has a [Service] make root if it lacks it. Call it only once the service
// has shown itself to be the right one: under a root made anew, all that the
// lost one wrapped would look damaged.
func (k *Keyring) Ensure(ctx context.Context, root Root) error {
	if k.service != nil {
		return k.service.Ensure(ctx, root)
	}
	_, err := k.Latest(ctx, root)
	return err
}

// Latest returns the generation of root that wraps.
func (k *Keyring) Latest(ctx context.Context, root Root) (Generation, error) {
	if k.service != nil {
		number, err := k.service.Latest(ctx, root)
		return Generation{InService: true, Number: number}, err
	}
	if number := len(k.generations(root)); number > 0 {
		return Generation{Number: number}, nil
	}
	return Generation{}, ErrNoKey
}

// Rewrap returns the same key under the latest generation, and caches nothing.
func (k *Keyring) Rewrap(ctx context.Context, root Root, wrapped []byte, purpose string) ([]byte, error) {
	if k.service != nil && len(wrapped) >= prefixSize && wrapped[0] == wrappedByService {
		return fromService(k.service.Rewrap(ctx, root, wrapped[prefixSize:], purpose))
	}
	key, err := k.UnwrapContext(ctx, root, wrapped, purpose)
	if err != nil {
		return nil, err
	}
	return k.WrapContext(ctx, root, key, purpose)
}

// Rotate gives root a fresh generation. The earlier ones still unwrap.
//
// A keyring file is rewritten, and so are those of sharers, which are other
// roles' keyrings with the same root, before the new generation wraps anything.
// A process that has such a file open reads it again when it meets the generation.
func (k *Keyring) Rotate(ctx context.Context, root Root, sharers ...*Keyring) error {
	if k.service != nil {
		return k.service.Rotate(ctx, root)
	}
	k.changing.Lock()
	defer k.changing.Unlock()
	known, err := k.stored(root)
	if err != nil {
		return err
	}
	for _, sharer := range sharers {
		if theirs := sharer.generations(root); len(theirs) == 0 || !startsWith(known, theirs) {
			return errOtherRoot
		}
	}
	next := append(slices.Clip(known), rings.NewKey())
	// Ours first: a generation that only a sharer had could be made a second time.
	holders := append([]*Keyring{k}, sharers...)
	for _, holder := range holders {
		if holder.file != nil {
			if err := holder.file.replace(root, next); err != nil {
				return err
			}
		}
	}
	for _, holder := range slices.Backward(holders) {
		holder.set(root, next)
	}
	return nil
}

func (k *Keyring) set(root Root, generations []rings.Key) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.roots[root] = generations
}

// stored returns root's generations, with any that the file has gained since it was read.
func (k *Keyring) stored(root Root) ([]rings.Key, error) {
	known := k.generations(root)
	if len(known) == 0 {
		return nil, ErrNoKey
	}
	if k.file == nil {
		return known, nil
	}
	roots, err := k.file.read()
	switch {
	case err != nil:
		return nil, err
	case startsWith(roots[root], known):
		return roots[root], nil
	case len(roots[root]) > 0 && startsWith(known, roots[root]):
		return known, nil
	}
	return nil, errOtherRoot
}

// reread leaves the keyring as it is if the file does not help.
func (k *Keyring) reread(root Root) []rings.Key {
	k.changing.Lock()
	defer k.changing.Unlock()
	if generations, err := k.stored(root); err == nil {
		k.set(root, generations)
	}
	return k.generations(root)
}

func startsWith(generations, first []rings.Key) bool {
	return len(first) <= len(generations) && slices.EqualFunc(generations[:len(first)], first, func(a, b rings.Key) bool {
		return subtle.ConstantTimeCompare(a.Reveal(), b.Reveal()) == 1
	})
}
