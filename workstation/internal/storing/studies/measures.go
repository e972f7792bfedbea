package studies

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// storedMeasures is the plaintext of a capture's measures column.
type storedMeasures struct {
	wire.Measurements
	// OfSeries says that they are those of the capture's whole series.
	OfSeries bool `json:"of_series,omitempty"`
}

func measuresContext(capture rings.ID) string { return "measures " + capture.String() }

// SealMeasures returns a capture's measures as the catalog keeps them.
func SealMeasures(patient patients.Patient, capture rings.ID, measures wire.Measurements, ofSeries bool) ([]byte, error) {
	return seal(patient, storedMeasures{measures, ofSeries}, measuresContext(capture))
}

// SeriesMeasures returns what the gate found in a capture's series as a whole, which may be nothing.
func (l *Library) SeriesMeasures(ctx context.Context, capture catalog.Capture) (wire.Measurements, error) {
	none := wire.Measurements{Measures: []wire.Measure{}, Notes: []wire.Reason{}, Maps: []wire.LabelMap{}}
	if !capture.JoinsSeries() {
		return none, nil
	}
	owner, err := l.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return none, err
	}
	rows, err := l.rows().MeasuresIn(ctx, capture.Series)
	for _, row := range rows {
		var stored storedMeasures
		if err := unseal(owner, row.Sealed, measuresContext(row.Capture), &stored); err != nil || stored.OfSeries {
			return stored.Measurements, err
		}
	}
	return none, err
}

// Trends returns each measure that the gate has found for a person, over time.
func (l *Library) Trends(ctx context.Context, patient rings.ID) ([]wire.Trend, error) {
	rows, err := l.rows().MeasuresOf(ctx, patient)
	if err != nil {
		return nil, err
	}
	type visit struct {
		owner patients.Patient
		day   string
	}
	visits, byName := map[rings.ID]visit{}, map[rings.Code]*wire.Trend{}
	for _, row := range rows {
		at, known := visits[row.Study]
		if !known {
			if at.owner, at.day, err = l.dayOf(ctx, row.Study); err != nil {
				return nil, err
			}
			visits[row.Study] = at
		}
		var stored storedMeasures
		if err := unseal(at.owner, row.Sealed, measuresContext(row.Capture), &stored); err != nil {
			return nil, err
		}
		for _, m := range stored.Measures {
			if byName[m.Name] == nil {
				byName[m.Name] = &wire.Trend{Term: m.Term}
			}
			// A DXA scanner repeats its results in each image of a study.
			if trend := byName[m.Name]; !slices.ContainsFunc(trend.Points, func(p wire.TrendPoint) bool { return p.Study == row.Study && p.Value == m.Value }) {
				trend.Points = append(trend.Points, wire.TrendPoint{Date: at.day, Value: m.Value, Version: m.Version, Study: row.Study, Capture: row.Capture})
			}
		}
	}
	trends := make([]wire.Trend, 0, len(byName))
	for _, trend := range byName {
		slices.SortStableFunc(trend.Points, func(a, b wire.TrendPoint) int { return strings.Compare(a.Date, b.Date) })
		trends = append(trends, *trend)
	}
	slices.SortFunc(trends, func(a, b wire.Trend) int { return glossary.Compare(a.Term, b.Term) })
	return trends, nil
}

// dayOf also returns the record whose key seals the study.
func (l *Library) dayOf(ctx context.Context, study rings.ID) (owner patients.Patient, day string, err error) {
	row, err := l.rows().Study(ctx, study)
	if err != nil {
		return owner, "", err
	}
	item, owner, err := l.item(ctx, row)
	taken, unread := time.Parse("20060102", strings.NewReplacer(".", "", "-", "").Replace(item.Date))
	if unread != nil {
		taken = item.Arrived.UTC()
	}
	return owner, taken.Format(time.DateOnly), err
}
