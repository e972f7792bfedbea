package sealed

import (
	"io"

	"github.com/minio/sio"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

var errUnsealable = fault.New("unsealable", "an object needs a key, a full reference and a key slot of at most 1 KiB",
	"correct the calling program")

// NewWriter seals what is written to it into dst. The object opens only after
// Close has succeeded; Close does not close dst.
//
// keySlot is stored in the clear for [KeySlot] to return, and may be nil. It is
// the place for dataKey in wrapped form, where no catalog holds that.
func NewWriter(dst io.Writer, dataKey rings.Key, ref rings.Ref, keySlot []byte) (io.WriteCloser, error) {
	if dataKey.IsZero() || !ref.Valid() || len(keySlot) > maxKeySlot {
		return nil, errUnsealable
	}
	h := newHeader(keySlot)
	if _, err := dst.Write(h); err != nil {
		return nil, err
	}
	// The anonymous struct hides any Close method of dst.
	chunks, err := sio.EncryptWriter(struct{ io.Writer }{dst}, h.stream(dataKey, ref))
	if err != nil {
		return nil, err
	}
	return &writer{chunks: chunks}, nil
}

type writer struct {
	chunks io.WriteCloser
	err    error // sticks, so that an object with a hole in it is never finished
}

func (w *writer) Write(p []byte) (n int, err error) {
	if w.err == nil {
		n, w.err = w.chunks.Write(p)
	}
	return n, w.err
}

func (w *writer) Close() error {
	if _, err := w.Write([]byte{terminator}); err != nil {
		return err
	}
	w.err = io.ErrClosedPipe
	return w.chunks.Close()
}
