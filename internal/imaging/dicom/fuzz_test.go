package dicom

import (
	"errors"
	"io"
	"runtime/metrics"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func FuzzRead(f *testing.F) {
	for _, c := range encodings {
		f.Add(c.file)
	}
	for _, sequence := range sequences {
		f.Add(part10(ExplicitLittle, sequence))
	}
	f.Add(nested(5))
	f.Add(part10(jpegBaseline, explicitBody, fragments("\x00\x00\x00\x00", "\xFF\xD8\xFF\xC0\x00\x02")))
	f.Add(part10(ExplicitLittle, short(tag.SpecificCharacterSet, "CS", `\ISO 2022 IR 87 `), short(tag.PatientName, "PN", "\x1b$B;3ED\x1b(B")))
	f.Add(part10(ExplicitLittle, explicitBody, short(tag.Columns, "US", "\x01\x00"), short(tag.BitsAllocated, "US", "\x01\x00"),
		long(tag.PixelData, "OW", make([]byte, 34))))

	f.Fuzz(func(t *testing.T, data []byte) {
		before := allocated()
		file, err := readBytes(data)
		// No length in the file may buy memory that its bytes do not pay for. Deflate packs 1,032 to 1.
		if used := allocated() - before; used > 32<<20+uint64(len(data))*1032*entryCost {
			t.Fatalf("%d bytes of input took %d of memory", len(data), used)
		}
		if err != nil {
			if !IsBadInput(err) {
				t.Fatalf("blamed the source: %v", err)
			}
			return
		}
		if pixels, err := file.Data.Pixels(); err == nil {
			if _, err := io.Copy(io.Discard, pixels.Data); err != nil {
				t.Fatalf("the pixels that it describes are not there: %v", err)
			}
		}
		if err := file.Write(io.Discard); err != nil && !errors.Is(err, ErrUnwritable) {
			t.Fatalf("cannot write what it read: %v", err)
		}
	})
}
