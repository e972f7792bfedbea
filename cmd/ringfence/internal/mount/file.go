package mount

import (
	"context"
	"io"
	"net/http"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/anacrolix/fuse"
	fusefs "github.com/anacrolix/fuse/fs"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/rings"
)

// A handle fetches a little at first, since many readers want only the header, and more while they read on.
const (
	firstWindow   = 64 << 10
	largestWindow = 4 << 20
)

// A file is one capture. It is a value, so that the same capture is the same node.
type file struct {
	*tree
	id          rings.ID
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
	return &handle{file: f}, nil
}

// A handle holds the last range that was fetched, in memory alone.
type handle struct {
	file file

	mu     sync.Mutex
	start  int64
	window []byte
}

// Read implements [fusefs.HandleReader]. Each read asks the workstation, if only whether it still may.
func (h *handle) Read(ctx context.Context, request *fuse.ReadRequest, response *fuse.ReadResponse) (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	from, to := request.Offset, min(request.Offset+int64(request.Size), h.file.size)
	switch {
	case from >= to:
		return nil
	case from >= h.start && to <= h.start+int64(len(h.window)):
		_, err = h.file.client.Do(ctx, http.MethodGet, "/v1/captures/"+h.file.id.String()+"/access", nil)
	default:
		err = h.fetch(ctx, from, to)
	}
	if err != nil {
		h.forget()
		return errno(err)
	}
	response.Data = append(response.Data[:0], h.window[from-h.start:to-h.start]...)
	return nil
}

func (h *handle) fetch(ctx context.Context, from, to int64) error {
	length := max(to-from, firstWindow)
	if readsOn := from >= h.start && from <= h.start+int64(len(h.window)); readsOn && (from > 0 || to > firstWindow) {
		length = max(length, largestWindow)
	}
	length = min(length, h.file.size-from)
	response, err := h.file.client.Send(ctx, http.MethodGet, "/v1/captures/"+h.file.id.String()+"/content", apiclient.Range{From: from, Length: length})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if h.forget(); response.StatusCode != http.StatusPartialContent {
		return io.ErrUnexpectedEOF
	}
	h.start, h.window = from, slices.Grow(h.window, int(length))[:length]
	_, err = io.ReadFull(response.Body, h.window)
	return err
}

func (h *handle) forget() {
	clear(h.window)
	h.window = h.window[:0]
}

// Release implements [fusefs.HandleReleaser].
func (h *handle) Release(context.Context, *fuse.ReleaseRequest) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.forget()
	return nil
}
