package inputs

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom/replay"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

type limits struct {
	entries                         int
	directory, entrySize, totalSize int64 // in bytes
}

var standardLimits = limits{entries: 100_000, directory: 16 << 20, entrySize: 4 << 30, totalSize: 64 << 30}

// heldInMemory is the largest entry that is inflated once and for all.
const heldInMemory = 2 << 20

const unpackIt = "unpack the archive yourself, and name the folder"

var (
	errArchive      = fault.New("archive_damaged", "the zip archive is cut short or corrupt", "copy or download it again")
	errManyEntries  = fault.New("archive_entries", "the zip archive has too many entries", unpackIt)
	errArchiveLarge = fault.New("archive_too_large", "the zip archive or its entry is too large once inflated", unpackIt)
	errLocked       = fault.New("archive_unsupported", "the entry is encrypted, or packed by a method other than deflate", unpackIt)
	errNested       = fault.New("archive_nested", "the entry is itself a zip archive", unpackIt)
)

func isArchive(source io.ReaderAt) bool {
	var head [132]byte
	_, _ = source.ReadAt(head[:], 0) // whoever reads it next meets any error
	// A DICOM file's preamble may start with anything.
	return (string(head[:4]) == "PK\x03\x04" || string(head[:4]) == "PK\x05\x06") && string(head[128:]) != "DICM"
}

func inArchive(name string, file *handle, size int64, limit *limits, yield func(Input) bool) bool {
	entries, err := listArchive(file, size, *limit)
	if err != nil {
		return yield(Input{Name: name, Err: err})
	}
	if len(entries) == 0 {
		return yield(Input{Name: name, Err: errNoEntries, Skipped: true})
	}
	for _, entry := range entries {
		// No entry is ever written under its name, so one such as ../x is harmless.
		in := Input{Name: name + "!/" + entry.Name, file: file, entry: entry, limit: limit}
		if isSystemFile(entry.Name) {
			in.Err, in.Skipped = errSystemFile, true
		}
		if !yield(in) {
			return false
		}
	}
	return true
}

var errNoEntries = fault.New("archive_empty", "the zip archive holds no files", "check that it is the archive you meant")

// A metered source fails once it has given its budget, unless that is negative.
type metered struct {
	io.ReaderAt
	budget int64
}

func (m *metered) ReadAt(p []byte, offset int64) (int, error) {
	if m.budget >= 0 {
		if m.budget < int64(len(p)) {
			return 0, errManyEntries
		}
		m.budget -= int64(len(p))
	}
	return m.ReaderAt.ReadAt(p, offset)
}

func listArchive(source io.ReaderAt, size int64, limit limits) ([]*zip.File, error) {
	// The library loads the whole directory before it can be counted.
	meter := &metered{source, limit.directory}
	archive, err := zip.NewReader(meter, size)
	meter.budget = -1
	switch {
	case errors.Is(err, errManyEntries):
		return nil, errManyEntries.With("limit in bytes of its directory", limit.directory)
	case err != nil && !errors.Is(err, zip.ErrInsecurePath):
		return nil, errArchive.With("offset", size)
	case len(archive.File) > limit.entries:
		return nil, errManyEntries.With("limit", int64(limit.entries))
	}
	var packed, inflated uint64
	for _, entry := range archive.File {
		// Entries that share their bytes are how a small archive is made to inflate without end.
		if packed += min(entry.CompressedSize64, uint64(size)+1); packed > uint64(size) {
			return nil, errArchive.With("offset", size)
		}
		if inflated += min(entry.UncompressedSize64, uint64(limit.entrySize)); inflated > uint64(limit.totalSize) {
			return nil, errArchiveLarge.With("limit", limit.totalSize)
		}
	}
	return slices.DeleteFunc(archive.File, func(entry *zip.File) bool { return entry.Mode().IsDir() }), nil
}

// openEntry inflates the whole entry first if it is to be checked, since only then is its checksum known.
func openEntry(entry *zip.File, limit limits, checked bool) (io.ReaderAt, int64, error) {
	const encrypted = 1
	if entry.Flags&encrypted != 0 || entry.Method != zip.Store && entry.Method != zip.Deflate {
		return nil, 0, errLocked
	}
	if entry.UncompressedSize64 > uint64(limit.entrySize) {
		return nil, 0, errArchiveLarge.With("limit", limit.entrySize)
	}
	size := int64(entry.UncompressedSize64)
	streamed := replay.New(size, func() (io.Reader, error) { return entry.Open() })
	if !checked {
		return streamed, size, nil
	}
	var whole bytes.Buffer
	sink := io.Discard
	if size <= heldInMemory {
		whole.Grow(int(size) + bytes.MinRead)
		sink = &whole
	}
	stream, err := entry.Open()
	if err != nil {
		return nil, 0, errArchive.With("offset in the entry", 0)
	}
	defer stream.Close()
	if n, err := io.Copy(sink, io.LimitReader(stream, size+1)); err != nil || n != size {
		return nil, 0, errArchive.With("offset in the entry", n)
	}
	var source io.ReaderAt = bytes.NewReader(whole.Bytes())
	if size > heldInMemory {
		source = streamed
	}
	if isArchive(source) {
		return nil, 0, errNested
	}
	return source, size, nil
}
