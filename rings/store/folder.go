package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/scratch"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/internal/sized"
)

const (
	// A partial file that was written to more recently may be another process's.
	staleAfter = time.Hour
	writeSize  = 256 << 10
)

var errFolder = fault.New("store_folder", "cannot use the store's folder",
	"check that it is mounted, has free space and belongs to this user")

// A Folder is a [Store] on a local file system that has hard links. Each object
// is the file ring{N}-{tenant}/{id}. Several processes may share one.
type Folder struct{ root string }

// OpenFolder makes root if it is missing, and removes the partial files of
// writers that died an hour ago or more.
func OpenFolder(root string) (*Folder, error) {
	if root == "" {
		return nil, errFolder.Because(fs.ErrNotExist)
	}
	root, err := filepath.Abs(root)
	if err != nil {
		return nil, folderError(err)
	}
	if err := durable.MkdirAll(root); err != nil {
		return nil, folderError(err)
	}
	if err := sweep(root); err != nil {
		return nil, folderError(err)
	}
	return &Folder{root}, nil
}

func sweep(root string) error {
	buckets, err := os.ReadDir(root)
	if err != nil {
		return err
	}
	for _, bucket := range buckets {
		if !bucket.IsDir() || !strings.HasPrefix(bucket.Name(), "ring") {
			continue
		}
		// A bucket of another role may be closed to this one.
		if err := durable.Sweep(filepath.Join(root, bucket.Name()), staleAfter); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	// A writer may have died between making a bucket and syncing it.
	return durable.SyncDir(root)
}

// folderError keeps the system's reason, and drops the path that came with it.
func folderError(err error) error {
	if err == nil {
		return nil
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	} else if failed, ok := errors.AsType[*os.LinkError](err); ok {
		err = failed.Err
	}
	return errFolder.Because(err)
}

func (f *Folder) path(ctx context.Context, ref rings.Ref) (string, error) {
	if !ref.Valid() || ref.Ring == rings.RAM {
		return "", ErrBadRef
	}
	return filepath.Join(f.root, rings.Bucket(ref.Tenant, ref.Ring), ref.ID.String()), ctx.Err()
}

// Put implements [Store].
func (f *Folder) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	return f.put(ctx, ref, size, content, durable.Create)
}

func (f *Folder) put(ctx context.Context, ref rings.Ref, size int64, content io.Reader, create func(string, func(io.Writer) error) error) error {
	path, err := f.path(ctx, ref)
	if err != nil {
		return err
	}
	if err := durable.MkdirAll(filepath.Dir(path)); err != nil {
		return folderError(err)
	}
	source := sized.Content{Source: content, Left: size, WrongSize: ErrWrongSize}
	var sourceErr error
	err = create(path, func(file io.Writer) error {
		piece, giveBack := scratch.Borrow(int(max(0, min(size, writeSize))))
		defer giveBack()
		for {
			if piece, sourceErr = source.Next(ctx, piece); sourceErr != nil {
				return sourceErr
			}
			if _, err := file.Write(piece); err != nil || source.Left == 0 {
				return err
			}
		}
	})
	switch {
	case sourceErr != nil:
		return sourceErr
	case errors.Is(err, fs.ErrExist):
		// A caller may take ErrExists as a receipt, so it must not hide a failed sync.
		if err := durable.SyncDir(filepath.Dir(path)); err != nil {
			return folderError(err)
		}
		return ErrExists
	}
	return folderError(err)
}

// Open implements [Store].
func (f *Folder) Open(ctx context.Context, ref rings.Ref) (Object, error) {
	path, err := f.path(ctx, ref)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, folderError(err)
	}
	info, err := file.Stat()
	if err != nil {
		return nil, folderError(errors.Join(err, file.Close()))
	}
	return &fileObject{ctx, file, info.Size()}, nil
}

// List implements [Store].
func (f *Folder) List(ctx context.Context, tenant rings.ID, ring rings.Ring) iter.Seq2[rings.ID, error] {
	return func(yield func(rings.ID, error) bool) {
		if tenant.IsZero() || !ring.Valid() || ring == rings.RAM {
			yield(rings.ID{}, ErrBadRef)
			return
		}
		// A folder is read in no order, so a large one is read again for each batch, which bounds the memory.
		for after, more := "", true; more; {
			ids, err := firstIDs(ctx, filepath.Join(f.root, rings.Bucket(tenant, ring)), after)
			if err != nil {
				yield(rings.ID{}, err)
				return
			}
			for _, packed := range ids {
				after = hex.EncodeToString(packed[:])
				id, _ := rings.ParseID(after) // 32 digits by construction
				if err := ctx.Err(); err != nil {
					yield(rings.ID{}, err)
					return
				}
				if !yield(id, nil) {
					return
				}
			}
			more = len(ids) == idsAtOnce
		}
	}
}

// idsAtOnce is a variable so that a test can cross it.
var idsAtOnce = 1 << 19

// firstIDs returns in order the lowest of the ids in a folder that come after one.
func firstIDs(ctx context.Context, path, after string) (ids [][16]byte, err error) {
	folder, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, folderError(err)
	}
	defer folder.Close()
	// Some file systems list a name in another place once it is renamed over, and the listing would miss it.
	if err := keepRewritesOut(folder); err != nil {
		return nil, folderError(err)
	}
	const entriesAtOnce = 1024
	for ended := false; !ended; {
		entries, err := folder.ReadDir(entriesAtOnce)
		if ended = errors.Is(err, io.EOF); !ended && err != nil || ctx.Err() != nil {
			return nil, cmp.Or(ctx.Err(), folderError(err))
		}
		for _, entry := range entries {
			if id, err := rings.ParseID(entry.Name()); err == nil && id.String() == entry.Name() && !entry.IsDir() && entry.Name() > after {
				packed, _ := hex.DecodeString(entry.Name()) // it has just been parsed
				ids = append(ids, [16]byte(packed))
			}
		}
		if ended || len(ids) >= 2*idsAtOnce {
			slices.SortFunc(ids, func(a, b [16]byte) int { return bytes.Compare(a[:], b[:]) })
			ids = slices.Compact(ids)
			ids = ids[:min(len(ids), idsAtOnce)]
		}
	}
	return ids, nil
}

// Delete implements [Store].
func (f *Folder) Delete(ctx context.Context, ref rings.Ref) error {
	path, err := f.path(ctx, ref)
	if err != nil {
		return err
	}
	if err := removeWhole(path, os.Remove); err != nil {
		return folderError(err)
	}
	// Whoever removed it before may have died without syncing.
	if err := durable.SyncDir(filepath.Dir(path)); !errors.Is(err, fs.ErrNotExist) {
		return folderError(err)
	}
	return nil
}

type fileObject struct {
	ctx  context.Context
	file *os.File
	size int64
}

func (o *fileObject) Size() int64  { return o.size }
func (o *fileObject) Close() error { return folderError(o.file.Close()) }

func (o *fileObject) ReadAt(p []byte, offset int64) (int, error) {
	if err := o.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := o.file.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return n, io.EOF
	}
	return n, folderError(err)
}
