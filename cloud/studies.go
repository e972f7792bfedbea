package cloud

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/rings"
)

// A study is what the records of one modality of one study come to.
type study struct {
	Key         string                 `json:"key,omitempty"`
	Modality    rings.Code             `json:"modality"`
	Provisional bool                   `json:"provisional,omitempty"`
	Date        time.Time              `json:"date,omitzero"`
	Sex         string                 `json:"sex,omitempty"`
	Age         *float64               `json:"age,omitempty"`
	Weight      *float64               `json:"weight,omitempty"`
	Height      *float64               `json:"height,omitempty"`
	Series      int                    `json:"series"`
	Records     int                    `json:"records"`
	Means       map[rings.Code]float64 `json:"means,omitempty"`
	// Known is of the records that are not provisional, for a summary. It is nil if there are none.
	Known map[rings.Code]tally `json:"known"`
	// Each has its series, apart from sensors' readings, which are none.
	Each []series `json:"each,omitempty"`
}

// A series is what the records of one come to.
type series struct {
	Key     string                 `json:"key"`
	Side    rings.Code             `json:"side,omitempty"`
	Records int                    `json:"records"`
	Means   map[rings.Code]float64 `json:"means,omitempty"`
	// Methods has each as its name, "=" and its version.
	Methods []string `json:"methods,omitempty"`
	Notes   []string `json:"notes,omitempty"`
}

func seriesOf(records []facts, whole map[seriesKey]map[rings.Code]float64) series {
	s := series{Key: records[0].Series, Side: records[0].Side, Records: len(records), Means: meansOf(talliesOf(records, whole))}
	methods, notes := set[string]{}, set[string]{}
	for _, f := range records {
		if f.Side != s.Side {
			s.Side = ""
		}
		for method, version := range f.Methods {
			methods[fmt.Sprintf("%s=%d", method, version)] = true
		}
		for _, note := range f.Notes {
			notes[string(note)] = true
		}
	}
	s.Methods, s.Notes = slices.Sorted(maps.Keys(methods)), slices.Sorted(maps.Keys(notes))
	return s
}

func meansOf(tallies map[rings.Code]tally) map[rings.Code]float64 {
	means := map[rings.Code]float64{}
	for measure, t := range tallies {
		means[measure] = t.Mean
	}
	return means
}

// A tally is the mean of so many values.
type tally struct {
	Mean  float64 `json:"mean"`
	Count int     `json:"count"`
}

func (t tally) plus(other tally) tally {
	count := t.Count + other.Count
	return tally{t.Mean + (other.Mean-t.Mean)*(float64(other.Count)/float64(count)), count}
}

// studiesOf counts each record once, as its highest edition has it. It reorders records.
func studiesOf(records []facts) (studies []study) {
	slices.SortStableFunc(records, func(a, b facts) int { return cmp.Or(compareIDs(a.ID, b.ID), cmp.Compare(b.Rank, a.Rank)) })
	records = slices.CompactFunc(records, func(a, b facts) bool { return a.ID == b.ID })
	type key struct {
		study    string
		modality rings.Code
	}
	groups := map[key][]facts{}
	for _, f := range records {
		groups[key{f.Study, f.Modality}] = append(groups[key{f.Study, f.Modality}], f)
	}
	whole := seriesMeasures(records)
	for _, group := range groups {
		studies = append(studies, studyOf(group, whole))
	}
	return studies
}

type seriesKey struct{ study, series string }

// seriesMeasures returns what the highest edition of each series says of the whole.
// Lone records say nothing, so their missing slices are worked out from their places.
func seriesMeasures(records []facts) map[seriesKey]map[rings.Code]float64 {
	latest, stacks := map[seriesKey]facts{}, map[seriesKey]*slicestack.Stack{}
	for _, f := range records {
		key := seriesKey{f.Study, f.Series}
		if f.Rank > latest[key].Rank {
			latest[key] = f
		}
		for _, plane := range f.Planes {
			if stacks[key] == nil {
				stacks[key] = &slicestack.Stack{}
			}
			stacks[key].Add(new(dicom.DataSet).SetFloat(tag.ImagePositionPatient, plane[:3]...).SetFloat(tag.ImageOrientationPatient, plane[3:]...))
		}
	}
	whole := map[seriesKey]map[rings.Code]float64{}
	for key, stack := range stacks {
		if count, ok := stack.Missing(); ok {
			whole[key] = map[rings.Code]float64{slicestack.MissingSlices: float64(count)}
		}
	}
	for key, f := range latest {
		whole[key] = f.OfSeries
	}
	return whole
}

// studyOf takes each fact from the last of the records that has it.
func studyOf(records []facts, whole map[seriesKey]map[rings.Code]float64) study {
	s, bySeries := study{Key: records[0].Study, Modality: records[0].Modality, Records: len(records)}, map[string][]facts{}
	var known []facts
	for _, f := range records {
		bySeries[f.Series], s.Provisional, s.Sex = append(bySeries[f.Series], f), s.Provisional || f.Provisional, cmp.Or(f.Sex, s.Sex)
		s.Age, s.Weight, s.Height = cmp.Or(f.Age, s.Age), cmp.Or(f.Weight, s.Weight), cmp.Or(f.Height, s.Height)
		if !f.Date.IsZero() {
			s.Date = f.Date
		}
		if !f.Provisional {
			known = append(known, f)
		}
	}
	all := talliesOf(records, whole)
	s.Series, s.Means = len(bySeries), meansOf(all)
	for _, key := range slices.Sorted(maps.Keys(bySeries)) {
		if key != "" {
			s.Each = append(s.Each, seriesOf(bySeries[key], whole))
		}
	}
	if len(known) == len(records) {
		s.Known = all
	} else if len(known) > 0 {
		s.Known = talliesOf(known, whole)
	}
	return s
}

// talliesOf counts a measure of a series once for each series, or once for each record if all of them are lone.
func talliesOf(records []facts, whole map[seriesKey]map[rings.Code]float64) map[rings.Code]tally {
	allLone := !slices.ContainsFunc(records, func(f facts) bool { return f.Rank > 0 })
	values, seen := map[rings.Code][]float64{}, set[string]{}
	for _, f := range records {
		for measure, value := range f.Measures {
			values[measure] = append(values[measure], value)
		}
		if seen[f.Series] && !allLone {
			continue
		}
		seen[f.Series] = true
		for measure, value := range whole[seriesKey{f.Study, f.Series}] {
			if _, own := f.Measures[measure]; !own {
				values[measure] = append(values[measure], value)
			}
		}
	}
	tallies := map[rings.Code]tally{}
	for measure, all := range values {
		tallies[measure] = tally{meanOf(all), len(all)}
	}
	maps.DeleteFunc(tallies, func(_ rings.Code, t tally) bool { return notFinite(t.Mean) })
	return tallies
}

func meanOf(values []float64) (mean float64) {
	for i, value := range slices.Sorted(slices.Values(values)) {
		mean += (value - mean) / float64(i+1)
	}
	return mean
}
