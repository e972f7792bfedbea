// Package objectstore opens the object store that a role's settings choose.
package objectstore

import (
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

var (
	errNeither = fault.New("store_unset", "no object store is set", "set the store's folder, or its s3 section")
	errBoth    = fault.New("store_ambiguous", "the object store is set to both a folder and S3",
		"remove the store's folder, or its s3 section")
)

// Config names a folder or an S3 server.
type Config struct {
	Folder string         `toml:"folder" path:"true"`
	S3     s3store.Config `toml:"s3"`
}

// Open returns the one store that cfg names.
func Open(cfg Config) (store.Store, error) {
	hasFolder, hasS3 := cfg.Folder != "", cfg.S3 != s3store.Config{}
	switch {
	case hasFolder && hasS3:
		return nil, errBoth
	case hasFolder:
		return asStore(store.OpenFolder(cfg.Folder))
	case hasS3:
		return asStore(s3store.Open(cfg.S3))
	}
	return nil, errNeither
}

// asStore keeps a nil pointer from becoming a store that is not nil.
func asStore(opened store.Store, err error) (store.Store, error) {
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// Together gives write a store whose writes share their syncs, where the store has such a thing. See [store.Folder.Together].
func Together(objects store.Store, write func(store.Store) error) error {
	if sharing, ok := objects.(interface {
		Together(func(store.Store) error) error
	}); ok {
		return sharing.Together(write)
	}
	return write(objects)
}
