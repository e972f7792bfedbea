package sealed

import (
	"cmp"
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

	mu       sync.Mutex
	plain    []byte // the chunk that was read last
	index    int64  // of plain, or -1
	giveBack func()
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
		// Whole chunks are decrypted in place. The last has a byte that is not content.
		if first := offset / chunkSize; offset%chunkSize == 0 && first != r.index {
			if count := min(int64(len(p)-n)/chunkSize, r.lastChunk()-first); count > 0 {
				if err := r.decrypt(p[n:][:count*chunkSize], first); err != nil {
					return n, err
				}
				n, offset = n+int(count*chunkSize), offset+count*chunkSize
				continue
			}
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

// Wipe clears the plaintext that the reader keeps between reads, and lends that memory to the next reader. It can still be read.
func (r *Reader) Wipe() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.plain != nil {
		r.giveBack()
	}
	r.plain, r.index = nil, -1
}

func (r *Reader) lastChunk() int64 { return r.size / chunkSize }

func (r *Reader) load(index int64) error {
	if index == r.index {
		return nil
	}
	if r.index = -1; r.plain == nil {
		r.plain, r.giveBack = scratch.Borrow(int(min(r.size+1, chunkSize)))
	}
	r.plain = r.plain[:min(chunkSize, r.size+1-index*chunkSize)]
	if err := r.decrypt(r.plain, index); err != nil {
		return err
	}
	if r.index = index; index == r.lastChunk() {
		r.plain = r.plain[:len(r.plain)-1]
	}
	return nil
}

// decrypt fills into with the chunks from first on, which it must fit exactly.
func (r *Reader) decrypt(into []byte, first int64) error {
	count := (int64(len(into)) + chunkSize - 1) / chunkSize
	source := &chunkSource{chunks: r.chunks, offset: first * sealedChunkSize, left: int64(len(into)) + count*chunkOverhead}
	stream := r.stream
	stream.SequenceNumber = uint32(first)
	decrypted, err := sio.DecryptReader(source, stream)
	if err == nil {
		_, err = io.ReadFull(decrypted, into)
	}
	if err != nil {
		return cmp.Or[error](source.failure, errDamaged)
	}
	// The stream ends cleanly after the chunk that was sealed as the last, and after no other.
	if _, err = decrypted.Read(make([]byte, 1)); errors.Is(err, io.EOF) != (first+count-1 == r.lastChunk()) {
		return errDamaged
	}
	return nil
}

// A chunkSource keeps a failure of the source apart from damage, which the cipher would report alike.
type chunkSource struct {
	chunks       io.ReaderAt
	offset, left int64
	failure      error
}

func (s *chunkSource) Read(p []byte) (int, error) {
	if s.left == 0 {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), s.left)]
	if s.failure = readFull(s.chunks, p, s.offset); s.failure != nil {
		return 0, s.failure
	}
	s.offset, s.left = s.offset+int64(len(p)), s.left-int64(len(p))
	return len(p), nil
}
