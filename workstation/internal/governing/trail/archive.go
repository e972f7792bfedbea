package trail

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

var (
	errBoth   = fault.New("store_ambiguous", "the audit archive is set to both a folder and S3", "remove audit.archive.folder, or its s3 section")
	errFolder = fault.New("audit_folder", "cannot use the audit archive's folder",
		"check that audit.archive.folder is mounted, has free space and belongs to this user")
)

// An Archive is where one tenant's segments go.
type Archive struct {
	shelf  shelf
	place  string // tells it from an archive that the settings named before
	locked bool
}

// A shelf holds objects that are written once. [s3store.Locked] describes the methods.
type shelf interface {
	Add(ctx context.Context, name string, content []byte) error
	Names(ctx context.Context, after string) iter.Seq2[string, error]
	Read(ctx context.Context, name string) ([]byte, error)
}

// OpenArchive checks the settings, and contacts nothing.
func OpenArchive(cfg objectstore.Config, tenant rings.ID, retention time.Duration) (Archive, error) {
	bucket := keyring.AuditRoot(tenant).String()
	switch {
	case cfg.S3 == s3store.Config{}:
		return Archive{shelf: folder(FolderOf(cfg.Folder, tenant)), place: cfg.Folder}, nil
	case cfg.Folder != "":
		return Archive{}, errBoth
	}
	server, err := s3store.Open(cfg.S3)
	if err != nil {
		return Archive{}, err
	}
	return Archive{shelf: server.Locked(bucket, retention), place: cfg.S3.Endpoint, locked: true}, nil
}

// FolderOf returns where the segments of an archive that is a folder lie.
func FolderOf(dir string, tenant rings.ID) string {
	return filepath.Join(dir, keyring.AuditRoot(tenant).String())
}

// A folder locks nothing. It serves a site that has no S3.
type folder string

func (f folder) Add(_ context.Context, name string, content []byte) error {
	err := durable.MkdirAll(string(f))
	if err == nil {
		err = durable.Create(filepath.Join(string(f), name), func(w io.Writer) error {
			_, err := w.Write(content)
			return err
		})
		if errors.Is(err, fs.ErrExist) {
			return store.ErrExists
		}
	}
	if err != nil {
		return errFolder.Because(err)
	}
	return nil
}

func (f folder) Names(_ context.Context, after string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		entries, err := os.ReadDir(string(f))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			yield("", errFolder.Because(err))
			return
		}
		for _, entry := range entries {
			if entry.Name() > after && !yield(entry.Name(), nil) {
				return
			}
		}
	}
}

func (f folder) Read(_ context.Context, name string) ([]byte, error) {
	content, err := os.ReadFile(filepath.Join(string(f), name))
	if err != nil {
		return nil, errFolder.Because(err)
	}
	return content, nil
}
