package intake_test

import (
	"sync/atomic"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func BenchmarkAcceptACTSlice(b *testing.B) {
	station, uploads := New(b), make([]intake.Upload, b.N)
	for i := range uploads {
		uploads[i] = station.Seal(Must(synthetic.Encode(synthetic.CT.Image(i/100, i).SetBytes(tag.PixelData, make([]byte, 512<<10)))))
	}
	var next atomic.Int64
	b.SetParallelism(2)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			Must(station.Accept(b.Context(), uploads[next.Add(1)-1]))
		}
	})
}
