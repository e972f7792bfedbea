// Package ring1 opens the captures in the workstation's Ring 1 store. A caller
// commits the audit event for its read first.
package ring1

import (
	"context"
	"errors"
	"io"

	"github.com/ringfence/ringfence/internal/platform/scratch"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

// Content is the plaintext of a capture.
type Content struct {
	*sealed.Reader
	io.Closer
}

// IsPHI implements [phi.Marker].
func (Content) IsPHI() {}

// Close wipes what was decrypted last, and closes the object.
func (c Content) Close() error {
	c.Wipe()
	return c.Closer.Close()
}

// Open opens an object under its data key.
func Open(ctx context.Context, objects store.Store, ref rings.Ref, dataKey rings.Key) (Content, error) {
	object, err := objects.Open(ctx, ref)
	if err != nil {
		return Content{}, err
	}
	reader, err := sealed.Open(object, object.Size(), dataKey, ref)
	if err != nil {
		_ = object.Close()
		return Content{}, err
	}
	return Content{reader, object}, nil
}

// WrapKey wraps an object's data key under its patient's key, for the catalog.
func WrapKey(patientKey, dataKey rings.Key, ref rings.Ref) []byte {
	return sealed.WrapKey(patientKey, dataKey, ref.String())
}

// OpenWrapped opens an object under the data key that [WrapKey] wrapped.
func OpenWrapped(ctx context.Context, objects store.Store, ref rings.Ref, patientKey rings.Key, wrapped []byte) (Content, error) {
	dataKey, err := sealed.UnwrapKey(patientKey, wrapped, ref.String())
	if err != nil {
		return Content{}, err
	}
	return Open(ctx, objects, ref, dataKey)
}

// IsLost reports whether err says that an object or its key is gone or damaged,
// which trying again will not mend.
func IsLost(err error) bool {
	return errors.Is(err, store.ErrNotFound) || errors.Is(err, sealed.ErrDamaged) ||
		errors.Is(err, sealed.ErrVersion) || errors.Is(err, keystore.ErrNoKey) || errors.Is(err, catalog.ErrErased)
}

// CopyTo writes the whole content to w.
func (c Content) CopyTo(w io.Writer) error {
	piece, giveBack := scratch.Borrow(int(min(c.Size()+1, 256<<10)))
	defer giveBack()
	// The struct hides any ReadFrom, which would bring a buffer of its own.
	_, err := io.CopyBuffer(struct{ io.Writer }{w}, io.NewSectionReader(c, 0, c.Size()), piece)
	return err
}
