package sealed

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"sync"

	"github.com/minio/sio"

	"github.com/ringfence/ringfence/internal/platform/scratch"
	"github.com/ringfence/ringfence/rings"
)

// KeySlot returns the key slot of a sealed object. [Open] authenticates it.
func KeySlot(src io.ReaderAt, size int64) ([]byte, error) {
	h, err := readHeader(src, size)
	if err != nil {
		return nil, err
	}
	return h.keySlot(), nil
}

// A Reader decrypts an object. It returns only authenticated bytes, and is safe
// for concurrent use. Wrap it in an [io.SectionReader] to read and seek.
type Reader struct {
	chunks *io.SectionReader
	stream sio.Config
	size   int64

	mu    sync.Mutex
	plain []byte // the chunk that was read last
	index int64  // of plain, or -1
}

// Open checks the object's key, name and length, by way of its last chunk.
// A change elsewhere gives [ErrDamaged] when that part is read.
func Open(src io.ReaderAt, size int64, dataKey rings.Key, ref rings.Ref) (*Reader, error) {
	if dataKey.IsZero() {
		return nil, errDamaged
	}
	h, err := readHeader(src, size)
	if err != nil {
		return nil, err
	}
	body := size - int64(len(h))
	terminated, err := sio.DecryptedSize(uint64(body))
	if err != nil || terminated == 0 {
		return nil, errDamaged
	}
	r := &Reader{
		chunks: io.NewSectionReader(src, int64(len(h)), body),
		stream: h.stream(dataKey, ref),
		size:   int64(terminated) - 1,
		plain:  make([]byte, 0, min(terminated, chunkSize)),
		index:  -1,
	}
	if err := r.load(r.lastChunk()); err != nil {
		return nil, err
	}
	return r, nil
}

// Size returns the length of the content.
func (r *Reader) Size() int64 { return r.size }

// ReadAt implements [io.ReaderAt].
func (r *Reader) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, fs.ErrInvalid
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for n < len(p) {
		if offset >= r.size {
			return n, io.EOF
		}
		if err := r.load(offset / chunkSize); err != nil {
			return n, err
		}
		copied := copy(p[n:], r.plain[offset%chunkSize:])
		n += copied
		offset += int64(copied)
	}
	return n, nil
}

func (r *Reader) lastChunk() int64 { return r.size / chunkSize }

func (r *Reader) load(index int64) error {
	if index == r.index {
		return nil
	}
	r.index = -1
	offset := index * sealedChunkSize
	chunk, giveBack := scratch.Borrow(int(min(sealedChunkSize, r.chunks.Size()-offset)))
	defer giveBack()
	if err := readFull(r.chunks, chunk, offset); err != nil {
		return err
	}
	stream := r.stream
	stream.SequenceNumber = uint32(index)
	decrypted, err := sio.DecryptReader(bytes.NewReader(chunk), stream)
	if err != nil {
		return errDamaged
	}
	r.plain = r.plain[:len(chunk)-chunkOverhead]
	if _, err := io.ReadFull(decrypted, r.plain); err != nil {
		return errDamaged
	}
	// The stream ends cleanly after the chunk that was sealed as the last, and after no other.
	_, err = decrypted.Read(make([]byte, 1))
	isLast := index == r.lastChunk()
	if errors.Is(err, io.EOF) != isLast {
		return errDamaged
	}
	if isLast {
		r.plain = r.plain[:len(r.plain)-1]
	}
	r.index = index
	return nil
}
