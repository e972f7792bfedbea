package ring2doc

import (
	"bytes"
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

var errNoRewrite = fault.New("store_write_once", "this kind of store cannot replace an object", "keep the old generations of the key")

// IsBehind reports whether an object needs another generation of its root. One that is gone needs none.
func IsBehind(ctx context.Context, in store.Store, ref rings.Ref, latest keyring.Generation) (bool, error) {
	object, err := in.Open(ctx, ref)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer object.Close()
	keySlot, err := sealed.KeySlot(object, object.Size())
	return !bytes.HasPrefix(keySlot, latest.Prefix()), err
}

// Rewrap seals an object anew, under the latest generation and a fresh key: its chunks are bound to its key slot.
// Nothing moves, so it needs no permit. One that is deleted meanwhile stays deleted, and gives [store.ErrNotFound].
func Rewrap(ctx context.Context, in store.Store, keys *keyring.Keyring, ref rings.Ref) error {
	rewriter, ok := in.(interface {
		Rewrite(context.Context, rings.Ref, func([]byte) ([]byte, error)) error
	})
	if !ok {
		return errNoRewrite
	}
	return rewriter.Rewrite(ctx, ref, func(object []byte) ([]byte, error) { //phicheck:allow the same content, in the same place
		reader, err := unseal(ctx, bytes.NewReader(object), int64(len(object)), keys, ref)
		if err != nil {
			return nil, err
		}
		content, err := Document{content: reader}.Content()
		if err != nil {
			return nil, err
		}
		return Seal(keys, ref, content)
	})
}
