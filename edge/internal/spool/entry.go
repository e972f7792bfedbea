package spool

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// An entry is this prefix with its version, the manifest's length, the manifest
// and the sealed object.
const (
	entryPrefix = "RFSPOOL\x01"
	headSize    = len(entryPrefix) + 4
)

// ErrDamaged reports an entry that cannot be sent.
var ErrDamaged = fault.New("spool_damaged", "a spool entry is damaged",
	"check the disk, and send that capture again from its device")

// An Entry is one spooled capture, open for sending.
type Entry struct {
	io.Closer
	Manifest []byte // JSON
	Object   *io.SectionReader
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

// Entry opens a waiting capture.
func (s *Spool) Entry(id rings.ID) (*Entry, error) {
	file, err := os.Open(s.path(id))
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
	if string(head[:len(entryPrefix)]) != entryPrefix || length > wire.MaxManifestBytes {
		return nil, ErrDamaged
	}
	text, err := readPart(file, int(length))
	if err != nil {
		return nil, err
	}
	if manifest, err := wire.ParseManifest(text); err != nil || manifest.Capture.ID != id {
		return nil, ErrDamaged
	}
	start := int64(headSize + len(text))
	return &Entry{Manifest: text, Object: io.NewSectionReader(file, start, file.Size()-start)}, nil
}

func readPart(file io.Reader, size int) ([]byte, error) {
	part := make([]byte, size)
	_, err := io.ReadFull(file, part)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, ErrDamaged
	}
	return part, err
}
