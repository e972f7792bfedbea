package cloud

import (
	"bytes"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/dicom/tag"
	"github.com/ringfence/ringfence/internal/record"
	"github.com/ringfence/ringfence/internal/stack"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// modalities are the only group names, so that no text from a header can become public.
var modalities = []rings.Code{
	"bmd", "cr", "ct", "dx", "ecg", "eeg", "io", "mg", "mr", "nm", "oct", "opt", "pr", "pt", "px", "rf",
	"rtdose", "rtimage", "rtplan", "rtstruct", "seg", "sm", "sr", "us", "xa",
}

const otherModality rings.Code = "other"

// A rowBuilder turns records into a table's rows. The zero rowBuilder is empty.
type rowBuilder struct {
	rows   []policy.Observation
	series map[seriesID]*series
}

type seriesID struct {
	subject rings.ID
	uid     string
}

type series struct {
	stack.Stack
	rows []int
}

func (b *rowBuilder) add(r record.Record) {
	row := policy.Observation{Group: otherModality, Measures: r.Measures}
	if !r.Provisional {
		row.Subject = r.Subject
	}
	if file, err := dicom.Read(bytes.NewReader(r.Header), int64(len(r.Header))); err == nil {
		row.Group = modalityOf(file.Data)
		id := seriesID{r.Subject, file.Data.Text(tag.SeriesInstanceUID)}
		if b.series == nil {
			b.series = map[seriesID]*series{}
		}
		if b.series[id] == nil {
			b.series[id] = &series{}
		}
		b.series[id].Add(file.Data)
		b.series[id].rows = append(b.series[id].rows, len(b.rows))
	}
	b.rows = append(b.rows, row)
}

// finish adds each series' missing slices, which the workstation cannot know while more may come.
func (b *rowBuilder) finish() []policy.Observation {
	for _, s := range b.series {
		missing, ok := s.Missing()
		for i := 0; ok && i < len(s.rows); i++ {
			row := &b.rows[s.rows[i]]
			if row.Measures == nil {
				row.Measures = map[rings.Code]float64{}
			}
			row.Measures[stack.MissingSlices] = float64(missing)
		}
	}
	return b.rows
}

func modalityOf(data *dicom.DataSet) rings.Code {
	modality := data.Text(tag.Modality)
	i := slices.IndexFunc(modalities, func(known rings.Code) bool { return strings.EqualFold(string(known), modality) })
	if i < 0 {
		return otherModality
	}
	return modalities[i]
}
