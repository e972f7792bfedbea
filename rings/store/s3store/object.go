package s3store

import (
	"context"
	"io"
	"io/fs"
	"sync/atomic"

	"github.com/minio/minio-go/v7"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	windowGrowth  = 8
	largestWindow = 256 << 20
)

var errRange = fault.New("s3_range", "the S3 server sent other bytes than were asked for",
	"check that the server, and any proxy before it, supports range requests")

// An object asks for exactly the bytes of a lone read, and for ever more while
// each read starts where the last one ended.
type object struct {
	ctx               context.Context
	cancel            context.CancelFunc
	core              *minio.Core
	bucket, key, etag string
	size              int64
	// parked is the latest reply. A reader takes it, so readers never wait for each other.
	parked atomic.Pointer[window]
}

// A window is the reply to one range request, read as far as next.
type window struct {
	body             io.ReadCloser
	start, next, end int64
}

func (w *window) close() {
	if w != nil {
		_ = w.body.Close()
	}
}

func (o *object) Size() int64 { return o.size }

func (o *object) Close() error {
	o.cancel()
	o.parked.Swap(nil).close()
	return nil
}

func (o *object) ReadAt(p []byte, offset int64) (n int, err error) {
	if err := o.ctx.Err(); err != nil {
		return 0, err
	}
	if offset < 0 {
		return 0, fs.ErrInvalid
	}
	wanted := p[:max(0, min(int64(len(p)), o.size-offset))]
	w := o.parked.Swap(nil)
	for failures := 0; n < len(wanted); {
		if at := offset + int64(n); w == nil || w.next != at || w.next == w.end {
			if w, err = o.request(w, at, int64(len(wanted)-n)); err != nil {
				return n, err
			}
		}
		read, err := io.ReadFull(w.body, wanted[n:][:min(int64(len(wanted)-n), w.end-w.next)])
		n += read
		w.next += int64(read)
		if err != nil {
			// Servers hang up on a reply that is read slowly, so ask again from here.
			w.close()
			w = nil
			if failures++; failures == attempts {
				// Not wrapped: an EOF in the chain could pass for the object's end.
				return n, errUnreachable
			}
		}
	}
	o.parked.Swap(w).close()
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// request replaces the previous window, if any, with one of at least length bytes.
func (o *object) request(previous *window, start, length int64) (*window, error) {
	previous.close()
	if previous != nil && previous.next == start {
		length = max(length, min(windowGrowth*(previous.end-previous.start), largestWindow))
	}
	end := min(start+length, o.size)
	var options minio.GetObjectOptions
	options.Set("If-Match", `"`+o.etag+`"`)
	if err := options.SetRange(start, end-1); err != nil {
		return nil, errRange.Because(err)
	}
	body, info, _, err := o.core.GetObject(o.ctx, o.bucket, o.key, options)
	if failedCondition(err) {
		return nil, store.ErrNotFound // it was deleted, and another has its id
	}
	if err != nil {
		return nil, explain(o.ctx, err)
	}
	w := &window{body, start, start, end}
	if info.Size != end-start {
		w.close()
		return nil, errRange
	}
	return w, nil
}
