package mount

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/wire"
)

// blockBytes is what programs are told to read at once. More is slower for slices, since cat maps a new buffer for each file.
const blockBytes = 128 << 10

// errno keeps every text from the library, which would log it.
func errno(err error) syscall.Errno {
	refusal, refused := errors.AsType[*apiclient.Refusal](err)
	switch {
	case err == nil:
		return fs.OK
	case errors.Is(err, context.Canceled):
		return syscall.EINTR
	case refused && (refusal.Status == http.StatusUnauthorized || refusal.Status == http.StatusForbidden):
		return syscall.EACCES
	case refused && (refusal.Status == http.StatusNotFound || refusal.Status == http.StatusGone):
		return syscall.ENOENT
	}
	return syscall.EIO
}

func (t *tree) isOwner(ctx context.Context) bool {
	caller, ok := fuse.FromContext(ctx)
	return ok && caller.Uid == t.owner
}

// attr describes an entry to the kernel.
func (t *tree) attr(e entry) fuse.Attr {
	attr := fuse.Attr{Nlink: 1, Owner: fuse.Owner{Uid: t.owner, Gid: uint32(os.Getgid())}}
	var changed time.Time
	switch e := e.(type) {
	case *folder:
		attr.Mode, changed = fuse.S_IFDIR|0o500, e.changed
	case file:
		attr.Mode, attr.Size, attr.Blksize, changed = fuse.S_IFREG|0o400, uint64(e.size), blockBytes, time.Unix(e.taken, 0)
		attr.Blocks = (attr.Size + 511) / 512
	}
	if !changed.IsZero() {
		attr.SetTimes(nil, &changed, &changed)
	}
	return attr
}

// A folderNode is a folder that the kernel knows.
type folderNode struct {
	fs.Inode
	folder *folder
}

// Getattr implements [fs.NodeGetattrer].
func (n *folderNode) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Attr = n.folder.attr(n.folder)
	return fs.OK
}

// Lookup implements [fs.NodeLookuper].
func (n *folderNode) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	if !n.folder.isOwner(ctx) {
		return nil, syscall.EACCES
	}
	children, err := n.folder.entries(ctx)
	if err != nil || children[name] == nil {
		return nil, cmp.Or(errno(err), syscall.ENOENT)
	}
	out.Attr = n.folder.attr(children[name])
	var known fs.InodeEmbedder
	if child := n.GetChild(name); child != nil {
		known = child.Operations()
	}
	return n.NewInode(ctx, nodeOf(children[name], known), fs.StableAttr{Mode: out.Mode}), fs.OK
}

// nodeOf returns known if that still stands for the entry.
func nodeOf(e entry, known fs.InodeEmbedder) fs.InodeEmbedder {
	if f, ok := e.(file); ok {
		if n, ok := known.(*fileNode); ok && n.file == f {
			return n
		}
		return &fileNode{file: f}
	}
	if n, ok := known.(*folderNode); ok && n.folder == e {
		return n
	}
	return &folderNode{folder: e.(*folder)}
}

// Readdir implements [fs.NodeReaddirer]. It always asks, so that names too go with a revocation.
func (n *folderNode) Readdir(ctx context.Context) (fs.DirStream, syscall.Errno) {
	if session, err := call[wire.Session](ctx, n.folder.tree, http.MethodGet, "/v1/session", nil); err != nil || session.Locked {
		return nil, cmp.Or(errno(err), syscall.EACCES)
	}
	children, err := n.folder.entries(ctx)
	var listed []fuse.DirEntry
	for _, name := range slices.Sorted(maps.Keys(children)) {
		listed = append(listed, fuse.DirEntry{Name: name, Mode: n.folder.attr(children[name]).Mode})
	}
	return fs.NewListDirStream(listed), errno(err)
}

// A fileNode is a file that the kernel knows.
type fileNode struct {
	fs.Inode
	file file
}

// Getattr implements [fs.NodeGetattrer].
func (n *fileNode) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Attr = n.file.attr(n.file)
	return fs.OK
}

// Open implements [fs.NodeOpener].
func (n *fileNode) Open(ctx context.Context, _ uint32) (fs.FileHandle, uint32, syscall.Errno) {
	if !n.file.isOwner(ctx) {
		return nil, 0, syscall.EACCES
	}
	// The page cache would answer reads that the workstation never hears of.
	return handle{n.file}, fuse.FOPEN_DIRECT_IO, fs.OK
}

// A handle is an open file.
type handle struct{ file file }

// Read implements [fs.FileReader].
func (h handle) Read(ctx context.Context, into []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	into = into[:max(0, min(int64(len(into)), h.file.size-offset))]
	if len(into) == 0 {
		return fuse.ReadResultData(nil), fs.OK
	}
	if err := h.file.cache.read(ctx, h.file, into, offset); err != nil {
		clear(into)
		h.file.cache.forget(h.file, true)
		return nil, errno(err)
	}
	return fuse.ReadResultData(into), fs.OK
}

// Flush implements [fs.FileFlusher]. Told so, the kernel stops asking at each close.
func (handle) Flush(context.Context) syscall.Errno { return syscall.ENOSYS }

// Release implements [fs.FileReleaser].
func (h handle) Release(context.Context) syscall.Errno {
	h.file.cache.forget(h.file, false)
	return fs.OK
}
