package mount

import (
	"context"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/anacrolix/fuse"
	fusefs "github.com/anacrolix/fuse/fs"

	"github.com/ringfence/ringfence/rings"
)

// patience bounds a read that the workstation does not answer.
const patience = time.Minute

// A series knows the order of its files, as they were last listed.
type series struct {
	following atomic.Pointer[map[rings.ID]file]
}

func (s *series) after(id rings.ID) (file, bool) {
	next, ok := (*s.following.Load())[id]
	return next, ok
}

// A file is one capture. It is a value, so that the same capture is the same node.
type file struct {
	*tree
	series      *series
	id, study   rings.ID
	size, taken int64
}

// Attr implements [fusefs.Node].
func (f file) Attr(_ context.Context, attr *fuse.Attr) error {
	taken := time.Unix(f.taken, 0)
	*attr = fuse.Attr{
		Mode: 0o400, Nlink: 1, Size: uint64(f.size), BlockSize: 128 << 10, Uid: f.owner, Gid: uint32(os.Getgid()), Mtime: taken, Ctime: taken, Valid: time.Minute,
	}
	return nil
}

// Open implements [fusefs.NodeOpener].
func (f file) Open(_ context.Context, request *fuse.OpenRequest, response *fuse.OpenResponse) (fusefs.Handle, error) {
	if request.Uid != f.owner {
		return nil, syscall.EACCES
	}
	// The page cache would answer reads that the workstation never hears of.
	response.Flags |= fuse.OpenDirectIO
	return handle{f}, nil
}

// A handle is an open file.
type handle struct{ file file }

// Read implements [fusefs.HandleReader].
func (h handle) Read(ctx context.Context, request *fuse.ReadRequest, response *fuse.ReadResponse) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	length := int(min(int64(request.Size), h.file.size-request.Offset))
	if length <= 0 {
		return nil
	}
	response.Data = slices.Grow(response.Data[:0], length)[:length]
	err := h.file.cache.read(ctx, h.file, response.Data, request.Offset)
	if err != nil {
		clear(response.Data)
		h.file.cache.forget(h.file, true)
	}
	return errno(err)
}

// Flush implements [fusefs.HandleFlusher]. Told so, the kernel stops asking at each close.
func (handle) Flush(context.Context, *fuse.FlushRequest) error { return syscall.ENOSYS }

// Release implements [fusefs.HandleReleaser].
func (h handle) Release(context.Context, *fuse.ReleaseRequest) error {
	h.file.cache.forget(h.file, false)
	return nil
}
