package portal

import (
	"context"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const summaryCharts = 4

// describe returns the release that an object heads, or nil if it heads none.
func (p *Portal) describe(ctx context.Context, id rings.ID) (*bundle.Package, error) {
	object, err := p.open(ctx, id)
	if err != nil {
		return nil, err
	}
	defer object.Close()
	if object.Size() == 0 || object.Size() > bundle.MaxDescriptorBytes {
		return nil, nil
	}
	first := make([]byte, 1)
	if _, err := io.ReadFull(io.NewSectionReader(object, 0, 1), first); err != nil || first[0] != '{' {
		return nil, err
	}
	content, err := io.ReadAll(io.NewSectionReader(object, 0, object.Size()))
	if err != nil {
		return nil, err
	}
	if release, err := bundle.Parse(content); err == nil && release.ID == id {
		// The charts of a cohort from before there were editions shared each cell out among the values that it covers.
		if release.Ringfence.Kind == plan.Cohort && release.Ringfence.Edition == 0 {
			release.Ringfence.Charts = []bundle.Chart{}
		}
		return &release, nil
	}
	var summary policy.Table
	if json.Unmarshal(content, &summary) == nil && len(summary.Groups) > 0 {
		return describeSummary(id, summary), nil
	}
	return nil, nil
}

// describeSummary gives a summary, which is one JSON file, a place among the data packages.
func describeSummary(id rings.ID, summary policy.Table) *bundle.Package {
	patients, means := bundle.Chart{Title: "patients"}, map[rings.Code][]bundle.Bar{}
	for _, group := range summary.Groups {
		patients.Bars = append(patients.Bars, bundle.Bar{Label: string(group.Name), Value: float64(group.Patients), Text: spell(float64(group.Patients), float64(group.PatientsMargin))})
		for measure, mean := range group.Means {
			means[measure] = append(means[measure], bundle.Bar{Label: string(group.Name), Value: mean, Text: spell(mean, group.MeanMargins[measure])})
		}
	}
	charts, noise := []bundle.Chart{patients}, ""
	if summary.Groups[0].PatientsMargin > 0 {
		noise = "keyed"
	}
	for _, measure := range slices.Sorted(maps.Keys(means)) {
		charts = append(charts, bundle.Chart{Title: "mean of " + string(measure), Bars: means[measure]})
	}
	return &bundle.Package{ID: id, Title: "Summary by modality", Ringfence: bundle.Extension{
		Kind: "summary", K: summary.K, Rows: len(summary.Groups), Noise: noise, Charts: charts[:min(len(charts), summaryCharts)],
	}}
}

func spell(value, margin float64) string {
	text := strconv.FormatFloat(value, 'f', -1, 64)
	if margin > 0 {
		text += " ± " + strconv.FormatFloat(margin, 'f', -1, 64)
	}
	return text
}
