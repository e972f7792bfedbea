package policy

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

// ErrNoPermit reports a write that its permit does not cover.
var ErrNoPermit error = fault.New("no_permit", "the write has no permit for this object, content and destination",
	"pass the move through its gate first")

// A Permit allows one move of one object to one destination. Only a [Gate] can
// make one, and the zero Permit allows nothing. A gate that inspects data also
// ties the permit to the bytes that it cleared.
type Permit struct {
	move      Move
	content   *[sha256.Size]byte
	exported  *store.Object
	condition *condition
}

// Covers returns nil if p allows any content to be written as ref at
// destination, and [ErrNoPermit] otherwise. It is for writers that cannot go
// through a [Destination].
func (p Permit) Covers(destination rings.Code, ref rings.Ref) error {
	if p.content != nil || p.exported != nil || !p.names(destination, ref) {
		return ErrNoPermit
	}
	return nil
}

func (p Permit) names(destination rings.Code, ref rings.Ref) bool {
	return ref.Valid() && p.move.To == ref && p.move.Destination == destination
}

// A Destination is a store that takes permitted writes alone. Its methods
// return the store's errors, such as [store.ErrExists].
type Destination struct {
	Name  rings.Code
	Store store.Store
	// Keys seals what is written to Ring 2.
	Keys *keyring.Keyring
	// Outside says that someone else runs it, so that Ring 1 gets there by [Destination.Send] alone.
	Outside bool
}

// Write stores content in Ring 2, sealed under a fresh key, or in Ring 3 as it is.
func (d Destination) Write(ctx context.Context, permit Permit, ref rings.Ref, content []byte) error {
	if !permit.names(d.Name, ref) || ref.Ring < rings.Features ||
		permit.content != nil && *permit.content != sha256.Sum256(content) {
		return ErrNoPermit
	}
	if ref.Ring == rings.Features {
		var err error
		if content, err = ring2doc.Seal(d.Keys, ref, content); err != nil {
			return err
		}
	}
	if err := permit.condition.check(ctx); err != nil {
		return err
	}
	return d.Store.Put(ctx, ref, int64(len(content)), bytes.NewReader(content))
}

// Copy stores a Ring 1 object that is sealed already.
func (d Destination) Copy(ctx context.Context, permit Permit, ref rings.Ref, size int64, sealed io.Reader) error {
	if permit.Covers(d.Name, ref) != nil || ref.Ring != rings.Local || d.Outside {
		return ErrNoPermit
	}
	return d.Store.Put(ctx, ref, size, sealed)
}
