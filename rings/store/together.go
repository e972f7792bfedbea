package store

import (
	"context"
	"io"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/rings"
)

// Together gives write a store whose puts and deletions share their syncs. They are visible, and
// on stable storage, once Together has returned nil. That store is not safe for concurrent use.
func (f *Folder) Together(write func(Store) error) error {
	staging := &staging{Folder: f}
	defer staging.batch.Discard()
	if err := write(staging); err != nil {
		return err
	}
	return folderError(staging.batch.Commit())
}

type staging struct {
	*Folder
	batch durable.Batch
}

func (s *staging) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	return s.put(ctx, ref, size, content, s.batch.Create)
}

func (s *staging) Delete(ctx context.Context, ref rings.Ref) error {
	path, err := s.path(ctx, ref)
	if err != nil {
		return err
	}
	return folderError(removeWhole(path, s.batch.Remove))
}
