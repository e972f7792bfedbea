package s3store

import (
	"context"
	"io"
	"iter"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/ringfence/ringfence/rings/store"
)

// A Named bucket holds objects by name, for what belongs to no ring. It is made when it is first written to.
type Named struct {
	store *Store
	name  string
}

// Named returns a bucket on the store's server.
func (s *Store) Named(name string) *Named { return &Named{s, name} }

// Put is as in [store.Store].
func (b *Named) Put(ctx context.Context, name string, size int64, content io.Reader) error {
	return b.store.put(ctx, b.name, name, size, content)
}

// Replace stores content in one step, in place of any that the name has.
func (b *Named) Replace(ctx context.Context, name string, content []byte) error {
	if err := b.store.ensureBucket(ctx, b.name); err != nil {
		return err
	}
	_, err := b.store.overwrite(ctx, b.name, name, content, minio.PutObjectOptions{})
	return err
}

// TryUpload makes the bucket if it is missing, sends one part of an upload, and aborts that.
func (b *Named) TryUpload(ctx context.Context) error {
	if err := b.store.ensureBucket(ctx, b.name); err != nil {
		return err
	}
	return b.store.tryUpload(ctx, b.name)
}

// Open is as in [store.Store].
func (b *Named) Open(ctx context.Context, name string) (store.Object, error) {
	return b.store.open(ctx, b.name, name)
}

// Delete is as in [Store.Delete].
func (b *Named) Delete(ctx context.Context, name string) error {
	return b.store.delete(ctx, b.name, name)
}

// Names yields those under a folder, at any depth, or without one all of them.
func (b *Named) Names(ctx context.Context, folder string) iter.Seq2[string, error] {
	return b.store.names(ctx, b.name, minio.ListObjectsOptions{Prefix: strings.TrimPrefix(folder+"/", "/"), Recursive: true})
}
