package inputs

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
)

func pack(t testing.TB, change func(*zip.FileHeader), contents ...string) []byte {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for _, content := range contents {
		header := &zip.FileHeader{Name: "../up", Method: zip.Deflate}
		change(header)
		entry, err := archive.CreateHeader(header)
		if err == nil {
			_, err = io.WriteString(entry, content)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return packed.Bytes()
}

func asIs(*zip.FileHeader) {}

func unpack(archive []byte, limit limits) (string, error) {
	entries, err := listArchive(bytes.NewReader(archive), int64(len(archive)), limit)
	var all strings.Builder
	for _, entry := range entries {
		source, size, err := openEntry(entry, limit, true)
		if err == nil {
			_, err = io.Copy(&all, io.NewSectionReader(source, 0, size))
		}
		if err != nil {
			return "", err
		}
	}
	return all.String(), err
}

func TestEntriesOfAnySizeAreRead(t *testing.T) {
	large := strings.Repeat("0123456", heldInMemory/3)
	if got, err := unpack(pack(t, asIs, "small", "", large), standardLimits); err != nil || got != "small"+large {
		t.Errorf("got %d bytes (%v)", len(got), err)
	}
}

var small = limits{entries: 3, directory: 4 << 10, entrySize: 100, totalSize: 200}

func TestLimitsAndDamage(t *testing.T) {
	full := strings.Repeat("x", 100)
	stored := pack(t, func(h *zip.FileHeader) { h.Method = zip.Store }, "sound")
	overlapping := bytes.Clone(stored)
	overlapping[bytes.Index(stored, []byte("PK\x01\x02"))+21] = 0x7F // its packed size
	for name, c := range map[string]struct {
		archive []byte
		want    error
	}{
		"at every limit":    {pack(t, asIs, full, full, ""), nil},
		"too many entries":  {pack(t, asIs, "", "", "", ""), errManyEntries},
		"a large directory": {pack(t, func(h *zip.FileHeader) { h.Comment = strings.Repeat("x", 9000) }, ""), errManyEntries},
		"a large entry":     {pack(t, asIs, full+"x"), errArchiveLarge},
		"a large total":     {pack(t, asIs, full, full, "x"), errArchiveLarge},
		"encrypted":         {pack(t, func(h *zip.FileHeader) { h.Flags |= 1 }, "x"), errLocked},
		"nested":            {pack(t, asIs, string(pack(t, asIs))), errNested},
		"cut":               {stored[:len(stored)-10], errArchive},
		"a changed byte":    {bytes.Replace(stored, []byte("sound"), []byte("sounD"), 1), errArchive},
		"overlapping":       {overlapping, errArchive},
	} {
		if _, err := unpack(c.archive, small); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestAPreambleMayLookLikeAnArchive(t *testing.T) {
	if isArchive(strings.NewReader("PK\x03\x04" + strings.Repeat("\x00", 124) + "DICM")) {
		t.Error("took a DICOM file for an archive")
	}
}

func FuzzArchive(f *testing.F) {
	f.Add(pack(f, asIs, "one", "two"))
	f.Fuzz(func(t *testing.T, archive []byte) {
		if got, _ := unpack(archive, small); int64(len(got)) > small.totalSize {
			t.Fatalf("inflated %d bytes", len(got))
		}
	})
}
