// Package sealed is the format of every object in Rings 1 and 2: AES-256-GCM in
// 64 KiB chunks, readable at any offset. An object is bound to its tenant, ring
// and id, so one that is swapped, cut or altered fails to open.
//
// docs/internals/formats.md gives the layout. Version 1 stays readable in every release.
package sealed

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"

	"github.com/minio/sio"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Errors for objects that cannot be opened. Any other error comes from the source.
var (
	ErrDamaged error = errDamaged
	ErrVersion error = fault.New("sealed_version", "the encrypted object is of a newer format",
		"open it with a newer Ringfence")

	errDamaged = fault.New("object_damaged",
		"the encrypted object is truncated or altered, or belongs to another id or key", "restore it from a backup")
)

const (
	magic   = "RFSEAL"
	version = 1

	saltSize   = 32
	fixedSize  = len(magic) + 2 + saltSize + 2
	maxKeySlot = 1024

	chunkSize       = 64 << 10
	chunkOverhead   = 32
	sealedChunkSize = chunkSize + chunkOverhead

	// The stream format writes nothing for empty content, so a cut at the header
	// would pass for it. One byte after the content gives every object a last chunk.
	terminator = 0x01
)

// header is the clear part of an object: magic, version, salt and key slot.
type header []byte

func newHeader(keySlot []byte) header {
	var salt [saltSize]byte
	rand.Read(salt[:])
	h := binary.BigEndian.AppendUint16([]byte(magic), version)
	h = append(h, salt[:]...)
	h = binary.BigEndian.AppendUint16(h, uint16(len(keySlot)))
	return append(h, keySlot...)
}

func readHeader(src io.ReaderAt, size int64) (header, error) {
	h := make(header, min(max(size, 0), int64(fixedSize+maxKeySlot)))
	if err := readFull(src, h, 0); err != nil {
		return nil, err
	}
	if len(h) < fixedSize || !bytes.HasPrefix(h, []byte(magic)) {
		return nil, errDamaged
	}
	if binary.BigEndian.Uint16(h[len(magic):]) != version {
		return nil, ErrVersion
	}
	end := fixedSize + int(binary.BigEndian.Uint16(h[fixedSize-2:]))
	if end > len(h) {
		return nil, errDamaged
	}
	return h[:end], nil
}

func (h header) keySlot() []byte { return h[fixedSize:] }

// stream binds the chunks to the whole header and to ref, through their key.
func (h header) stream(dataKey rings.Key, ref rings.Ref) sio.Config {
	return sio.Config{
		MinVersion: sio.Version20, MaxVersion: sio.Version20,
		CipherSuites: []byte{sio.AES_256_GCM},
		Key:          dataKey.MAC(h, []byte(ref.String())),
	}
}

func readFull(src io.ReaderAt, p []byte, offset int64) error {
	n, err := src.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return errDamaged
	}
	return fault.Wrap(err, "read an encrypted object")
}
