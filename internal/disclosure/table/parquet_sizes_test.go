package table

import (
	"bytes"
	"fmt"
	"runtime/metrics"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// Wherever a length or a count is stored, one of these makes it huge.
func TestADamagedParquetFileIsReadOrRefusedInLittleMemory(t *testing.T) {
	type visit struct {
		Ward  *string `parquet:"ward,optional,dict"`
		Name  string  `parquet:"name,delta"`
		Count int32   `parquet:"count,delta"`
	}
	var visits []visit
	for i := range 20 {
		visits = append(visits, visit{[]*string{nil, new("north"), new("south")}[i%3], fmt.Sprint("name", i), int32(i * i)})
	}
	names, huge := []string{"ward", "name", "count"}, [][]byte{{0xfe, 0xff, 0xff, 0xff, 0x07}, {0xfc, 0xff, 0xff, 0xff, 0x3f}}
	for i, codec := range []compress.Codec{&parquet.Uncompressed, &parquet.Snappy, &parquet.Lz4Raw, &parquet.Zstd, &parquet.Gzip, &parquet.Brotli} {
		var good bytes.Buffer
		Must(0, parquet.Write(&good, visits, parquet.Compression(codec), parquet.DataPageVersion(1+i%2)))
		if got, err := read(good.Bytes(), names...); err != nil || got.Columns[1].Cell(19) != "name19" {
			t.Fatalf("%s: %v", codec, err)
		}
		for at := 0; at < good.Len() && i < 3; at++ {
			for _, damage := range huge {
				file := slices.Clone(good.Bytes())
				copy(file[at:], damage)
				before := allocated()
				if got, err := read(file, names...); allocated()-before > 32<<20 || err == nil && got.Len() != len(visits) {
					t.Fatalf("%s, damaged at %d: %v, in %d MB", codec, at, err, (allocated()-before)>>20)
				}
			}
		}
	}
}
