package dicom

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// These helpers spell out bytes, so that the reader is not judged by its own writer.

func rawTag(t tag.Tag) []byte {
	return binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(nil, t.Group()), t.Element())
}

func implicitHead(t tag.Tag, length uint32) []byte {
	return binary.LittleEndian.AppendUint32(rawTag(t), length)
}

func implicit[T string | []byte](t tag.Tag, value T) []byte {
	return append(implicitHead(t, uint32(len(value))), value...)
}

func short(t tag.Tag, vr, value string) []byte {
	return append(binary.LittleEndian.AppendUint16(append(rawTag(t), vr...), uint16(len(value))), value...)
}

func longHead(t tag.Tag, vr string, length uint32) []byte {
	return binary.LittleEndian.AppendUint32(append(rawTag(t), vr+"\x00\x00"...), length)
}

func long(t tag.Tag, vr string, value []byte) []byte {
	return append(longHead(t, vr, uint32(len(value))), value...)
}

func part10(syntax Syntax, data ...[]byte) []byte {
	uid := string(syntax) + "\x00"[:len(syntax)%2]
	return slices.Concat(make([]byte, 128), []byte("DICM"), short(tag.TransferSyntaxUID, "UI", uid), slices.Concat(data...))
}

func readBytes(data []byte) (*File, error) { return Read(bytes.NewReader(data), int64(len(data))) }

func mustRead(t testing.TB, data []byte) *File {
	t.Helper()
	file, err := readBytes(data)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func mustWrite(t testing.TB, file *File) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := file.Write(&out); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}
