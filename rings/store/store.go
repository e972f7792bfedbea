// Package store keeps objects by [rings.Ref]. It stores bytes as they are given:
// Ring 1 and Ring 2 objects are sealed before they get here.
//
// [Folder] is the embedded store, and package s3store the outside one.
package store

import (
	"context"
	"io"
	"iter"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Errors that every [Store] returns, to be matched with [errors.Is].
var (
	ErrNotFound error = fault.New("object_missing", "the object is not in its store",
		"check the store's settings, or restore the object from a backup")
	ErrExists error = fault.New("object_exists", "the object is already stored",
		"objects are written once; give new content a new id")
	ErrWrongSize error = fault.New("wrong_size", "the content is not of the declared size",
		"nothing was stored; send it again")
	ErrBadRef error = fault.New("bad_reference", "the reference names no storable object",
		"give a tenant, an id and a ring from 1 to 3")
)

// A Store holds write-once objects. It is safe for concurrent use.
type Store interface {
	// Put stores exactly size bytes of content, which must then be at its end.
	// When it returns nil the object is on stable storage; when it fails, no
	// part of the content is visible. It never replaces: see [ErrExists].
	// Roles write through a policy.Destination, which asks for a permit.
	Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error

	// Open returns the object for reading, for as long as ctx lasts, or [ErrNotFound].
	Open(ctx context.Context, ref rings.Ref) (Object, error)

	// List yields the ids in one ring of a tenant, in the order of their text.
	List(ctx context.Context, tenant rings.ID, ring rings.Ring) iter.Seq2[rings.ID, error]

	// Delete removes the object. Deleting what is not there succeeds.
	Delete(ctx context.Context, ref rings.Ref) error
}

// An Object is stored content, readable at any offset and from many goroutines.
type Object interface {
	io.ReaderAt
	io.Closer
	Size() int64
}
