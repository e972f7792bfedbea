package table

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"runtime"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

// The library sets memory aside for whatever size a file declares, so one damaged byte can ask for gigabytes.
// This file holds each size against the bytes that are really there, before the library sees it.
const (
	maxFooterBytes = 64 << 20
	maxPageBytes   = 256 << 20
	maxFields      = 5000
	maxChunks      = 1 << 19
)

// A wary reader refuses a list that is longer than the bytes left, and nesting without end.
type wary struct {
	plainReader
	size, items int
}

type plainReader = thrift.Reader

func (w *wary) ReadList() (thrift.List, error) {
	list, err := w.plainReader.ReadList()
	// A structure takes at least this many bytes, and some hundreds in memory.
	const leastStruct = 3
	if w.items += int(list.Size); list.Size < 0 || int(list.Size) > w.size-w.BytesRead() || w.items > 8*maxChunks || isDeep() ||
		list.Type == thrift.STRUCT && int(list.Size) > min(maxChunks, (w.size-w.BytesRead())/leastStruct) {
		return thrift.List{}, errParquet
	}
	return list, err
}

func (w *wary) ReadField() (thrift.Field, error) {
	field, err := w.plainReader.ReadField()
	if field.Type == thrift.MAP || field.Type == thrift.SET || field.Type == thrift.STRUCT && isDeep() {
		return field, errParquet
	}
	return field, err
}

func (*wary) ReadMap() (thrift.Map, error) { return thrift.Map{}, errParquet }
func (*wary) ReadSet() (thrift.Set, error) { return thrift.Set{}, errParquet }

func isDeep() bool { return runtime.Callers(500, make([]uintptr, 1)) > 0 }

// decodeWarily returns the bytes after the structure.
func decodeWarily(stored []byte, into any) ([]byte, error) {
	reader := &wary{plainReader: new(thrift.CompactProtocol).NewReaderFromBytes(stored), size: len(stored)}
	if thrift.NewDecoder(reader).Decode(into) != nil {
		return nil, errParquet
	}
	return stored[reader.BytesRead():], nil
}

func readSection(from io.ReaderAt, size, offset, length int64) ([]byte, error) {
	if offset < 0 || length < 0 || offset > size || length > size-offset {
		return nil, errParquet
	}
	section := make([]byte, length)
	_, err := io.ReadFull(io.NewSectionReader(from, offset, length), section)
	return section, err
}

func checkFooter(from io.ReaderAt, size int64) error {
	const tailBytes = 8
	tail, err := readSection(from, size, size-tailBytes, tailBytes)
	if err != nil || string(tail[4:]) != parquetMagic || binary.LittleEndian.Uint32(tail) > maxFooterBytes {
		return errParquet
	}
	length := int64(binary.LittleEndian.Uint32(tail))
	footer, err := readSection(from, size, size-tailBytes-length, length)
	var described format.FileMetaData
	if err == nil {
		_, err = decodeWarily(footer, &described)
	}
	if err != nil || len(described.Schema) > maxFields || len(described.Schema)*len(described.RowGroups) > maxChunks {
		return errParquet
	}
	rows := described.NumRows
	for _, group := range described.RowGroups {
		if rows -= group.NumRows; group.NumRows < 0 || rows < 0 {
			return errParquet
		}
	}
	if rows != 0 {
		return errParquet
	}
	return nil
}

// checkPages walks a flat column's pages as the library will.
func checkPages(from io.ReaderAt, size int64, file *parquet.File, column *parquet.Column) error {
	for _, group := range file.Metadata().RowGroups {
		chunk := group.Columns[column.Index()].MetaData
		start, values := chunk.DataPageOffset, group.NumRows
		if chunk.DictionaryPageOffset != 0 {
			start = chunk.DictionaryPageOffset
		}
		pages, err := readSection(from, size, start, chunk.TotalCompressedSize)
		if chunk.Codec != file.Metadata().RowGroups[0].Columns[column.Index()].MetaData.Codec {
			return errParquet
		}
		for err == nil && len(pages) > 0 {
			p := page{codec: chunk.Codec, isOptional: column.MaxDefinitionLevel() > 0}
			if pages, err = decodeWarily(pages, &p.PageHeader); err != nil || p.CompressedPageSize < 0 || int(p.CompressedPageSize) > len(pages) {
				return errParquet
			}
			values, err = p.check(pages[:p.CompressedPageSize], values)
			pages = pages[p.CompressedPageSize:]
		}
		if err != nil || values != 0 {
			return errParquet
		}
	}
	return nil
}

type page struct {
	format.PageHeader
	codec      format.CompressionCodec
	isOptional bool
}

// check returns how many of a row group's values are left after the page.
func (p page) check(stored []byte, left int64) (_ int64, err error) {
	var (
		values   int32
		encoding format.Encoding
		levels   []byte
	)
	size := int(p.UncompressedPageSize)
	switch {
	case p.Type == format.DictionaryPage && p.DictionaryPageHeader.Valid:
		entries, err := p.unpack(stored, size)
		if count := int(p.DictionaryPageHeader.V.NumValues); count < 0 || count > max(len(entries), 2) {
			return 0, errParquet
		}
		return left, err
	case p.Type == format.DataPage && p.DataPageHeader.Valid:
		values, encoding = p.DataPageHeader.V.NumValues, p.DataPageHeader.V.Encoding
		if stored, err = p.unpack(stored, size); err == nil && p.isOptional {
			levels, stored, err = cutPrefixed(stored)
		}
	case p.Type == format.DataPageV2 && p.DataPageHeaderV2.Valid:
		header := p.DataPageHeaderV2.V
		repeats, defined := int(header.RepetitionLevelsByteLength), int(header.DefinitionLevelsByteLength)
		if repeats < 0 || defined < 0 || repeats+defined > len(stored) {
			return 0, errParquet
		}
		values, encoding, levels, stored = header.NumValues, header.Encoding, stored[repeats:repeats+defined], stored[repeats+defined:]
		if !header.IsCompressed.Valid || header.IsCompressed.V {
			stored, err = p.unpack(stored, size-repeats-defined)
		}
	default:
		return 0, errParquet
	}
	if err != nil || values < 0 || int64(values) > left || !runsFit(levels, 1, uint64(values)) || !valuesFit(stored, encoding, uint64(values)) {
		return 0, errParquet
	}
	return left - int64(values), nil
}

// unpack takes memory only as the bytes come, where the codec allows that.
func (p page) unpack(stored []byte, size int) (content []byte, err error) {
	// Neither Snappy nor LZ4 packs tighter than this.
	const blockRatio = 256
	var stream io.Reader
	switch isBlock := size <= blockRatio*len(stored); {
	case size < 0 || size > maxPageBytes:
		return nil, errParquet
	case p.codec == format.Uncompressed, len(stored) == 0:
		content = stored
	case p.codec == format.Snappy && isBlock:
		if declared, err := snappy.DecodedLen(stored); err != nil || declared != size {
			return nil, errParquet
		}
		content, err = snappy.Decode(nil, stored)
	case p.codec == format.Lz4Raw && isBlock:
		content = make([]byte, size)
		n, err := lz4.UncompressBlock(stored, content)
		if err != nil || n != size {
			return nil, errParquet
		}
	case p.codec == format.Gzip:
		stream, err = gzip.NewReader(bytes.NewReader(stored))
	case p.codec == format.Brotli:
		stream = brotli.NewReader(bytes.NewReader(stored))
	case p.codec == format.Zstd:
		decoder, err := zstd.NewReader(bytes.NewReader(stored), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(max(uint64(2*size), 16<<20)))
		if err != nil {
			return nil, err
		}
		defer decoder.Close()
		stream = decoder
	default:
		return nil, errParquet
	}
	if stream != nil && err == nil {
		content, err = io.ReadAll(io.LimitReader(stream, int64(size)+1))
	}
	if len(content) != size {
		err = errors.Join(err, errParquet)
	}
	return content, err
}

func cutPrefixed(stored []byte) (part, rest []byte, err error) {
	if len(stored) < 4 || int64(binary.LittleEndian.Uint32(stored)) > int64(len(stored)-4) {
		return nil, nil, errParquet
	}
	end := 4 + int(binary.LittleEndian.Uint32(stored))
	return stored[4:end], stored[end:], nil
}

// valuesFit reports whether an encoding that can say much in few bytes says no more than so many values.
func valuesFit(stored []byte, encoding format.Encoding, values uint64) bool {
	switch {
	case len(stored) == 0:
	case encoding == format.RLEDictionary, encoding == format.PlainDictionary: //nolint:staticcheck // Older files have it.
		return runsFit(stored[1:], uint64(stored[0]), values)
	case encoding == format.RLE:
		runs, _, err := cutPrefixed(stored)
		return err == nil && runsFit(runs, 1, values)
	case encoding == format.DeltaBinaryPacked, encoding == format.DeltaLengthByteArray:
		_, ok := skipDeltas(stored, values)
		return ok
	case encoding == format.DeltaByteArray:
		rest, ok := skipDeltas(stored, values)
		if _, again := skipDeltas(rest, values); !ok || !again {
			return false
		}
		// Each value repeats a part of the one before.
		shared, err := parquet.DeltaBinaryPacked.DecodeInt32(nil, stored[:len(stored)-len(rest)])
		total := 0
		for _, length := range shared {
			total += max(0, int(length))
		}
		return err == nil && total <= maxPageBytes
	}
	return true
}

func runsFit(runs []byte, width, values uint64) bool {
	// Writers fill their last packed run up.
	const padding = 1 << 12
	for room := values + padding; len(runs) > 0; {
		header, n := binary.Uvarint(runs)
		count, size := header>>1, (width+7)/8
		if n <= 0 || count > room {
			return false
		}
		if header&1 == 1 || count == 0 {
			count, size = 8*count, count*width
		}
		if count > room || size > uint64(len(runs)-n) {
			return false
		}
		room, runs = room-count, runs[uint64(n)+size:]
	}
	return true
}

// skipDeltas returns what follows a run of packed differences.
func skipDeltas(stored []byte, values uint64) (rest []byte, ok bool) {
	ok = true
	next := func() uint64 {
		number, n := binary.Uvarint(stored)
		ok, stored = ok && n > 0, stored[max(n, 0):]
		return number
	}
	block, parts, count, _ := next(), next(), next(), next()
	if !ok || count > values || parts == 0 || block > 1<<16 || block < parts {
		return nil, false
	}
	for done := uint64(1); done < count; {
		if next(); !ok || parts > uint64(len(stored)) {
			return nil, false
		}
		widths := stored[:parts]
		stored = stored[parts:]
		for i := 0; i < len(widths) && done < count; i++ {
			stored, done = stored[min(uint64(len(stored)), block/parts*uint64(widths[i])/8):], done+block/parts
		}
	}
	return stored, true
}
