package spool

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io"
	"os"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// An entry is this prefix with its version, the manifest's length, the manifest,
// the sealed object, and a trailer: the length and the CRC-32C of all that.
const (
	entryPrefix = "RFSPOOL\x01"
	headSize    = len(entryPrefix) + 4
	trailerSize = 8 + 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrDamaged reports an entry that cannot be sent.
var ErrDamaged = fault.New("spool_damaged", "a spool entry is damaged",
	"check the disk, and send that capture again from its device")

// An Entry is one spooled capture, open for sending.
type Entry struct {
	io.Closer
	Manifest []byte // JSON
	Object   *io.SectionReader

	manifest wire.Manifest
	summed   *io.SectionReader
	sum      uint32
}

func writeManifest(w io.Writer, manifest wire.Manifest) error {
	text, err := json.Marshal(manifest)
	if err != nil {
		return err
	}
	head := binary.BigEndian.AppendUint32([]byte(entryPrefix), uint32(len(text)))
	_, err = w.Write(append(head, text...))
	return err
}

func trailer(length int64, sum uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(length)), sum)
}

// Open opens a capture that [Spool.Next] handed out.
func (s *Spool) Open(item Item) (*Entry, error) { return openEntry(s.path(item), item.ID) }

func openEntry(path string, id rings.ID) (*Entry, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fault.Wrap(err, "open a spool entry")
	}
	var entry *Entry
	info, err := file.Stat()
	if err == nil {
		entry, err = parseEntry(io.NewSectionReader(file, 0, info.Size()), id)
	}
	if err != nil {
		_ = file.Close()
		return nil, fault.Wrap(err, "read a spool entry")
	}
	entry.Closer = file
	return entry, nil
}

func parseEntry(file *io.SectionReader, id rings.ID) (*Entry, error) {
	head, err := readPart(file, headSize)
	if err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(head[len(entryPrefix):])
	start, end := int64(headSize)+int64(length), file.Size()-trailerSize
	if string(head[:len(entryPrefix)]) != entryPrefix || length > wire.MaxManifestBytes || start >= end {
		return nil, ErrDamaged
	}
	entry := &Entry{Object: io.NewSectionReader(file, start, end-start), summed: io.NewSectionReader(file, 0, end)}
	if entry.Manifest, err = readPart(file, int(length)); err != nil {
		return nil, err
	}
	tail, err := readPart(io.NewSectionReader(file, end, trailerSize), trailerSize)
	if err != nil {
		return nil, err
	}
	entry.sum = binary.BigEndian.Uint32(tail[8:])
	entry.manifest, err = wire.ParseManifest(entry.Manifest)
	if err != nil || entry.manifest.Capture.ID != id || binary.BigEndian.Uint64(tail) != uint64(end) {
		return nil, ErrDamaged
	}
	return entry, nil
}

// Verify reads the whole entry, and returns [ErrDamaged] if it is not as it was written.
func (e *Entry) Verify() error {
	sum := crc32.New(castagnoli)
	if _, err := io.Copy(sum, io.NewSectionReader(e.summed, 0, e.summed.Size())); err != nil {
		return fault.Wrap(err, "read a spool entry")
	}
	if sum.Sum32() != e.sum {
		return ErrDamaged
	}
	return nil
}

func readPart(file io.Reader, size int) ([]byte, error) {
	part := make([]byte, size)
	_, err := io.ReadFull(file, part)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, ErrDamaged
	}
	return part, err
}
