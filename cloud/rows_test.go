package cloud

import (
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/dicom/tag"
	"github.com/ringfence/ringfence/internal/record"
	"github.com/ringfence/ringfence/internal/synthetic"
	"github.com/ringfence/ringfence/rings"
)

func TestEachRowSaysHowManySlicesItsSeriesLacks(t *testing.T) {
	var rows rowBuilder
	for patient, instances := range [][]int{{1, 2, 3, 6}, {4, 5, 6}} {
		subject := rings.NewID()
		for _, instance := range instances {
			rows.add(record.Record{Subject: subject, Header: must(synthetic.Encode(synthetic.CT.Image(patient, instance).Remove(tag.PixelData)))})
		}
	}
	var missing []float64
	for _, row := range rows.finish() {
		if value, ok := row.Measures["missing_slices"]; ok {
			missing = append(missing, value)
		}
	}
	if !slices.Equal(missing, []float64{2, 2, 2, 2, 0, 0, 0}) {
		t.Errorf("got %v", missing)
	}
}
