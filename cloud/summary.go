package cloud

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// summaryTable is the Ring 2 document that a summary is made from: a row for each person and modality.
type summaryTable struct {
	heading
	Rows []policy.Observation `json:"rows"`
	// Entered says that the summary went through the ledger.
	Entered bool `json:"entered,omitempty"`
}

// summarise publishes the patients and the means of each modality. It needs no release file and no approval,
// so it can say nothing else. It has the noise of any aggregate, and answers to the same ledger.
func (j job) summarise(ctx context.Context) (result wire.ReleaseResult, err error) {
	if _, err := j.gate().Check(ctx, j.moveBy(j.Actor)); err != nil {
		return result, err
	}
	if published, err := j.ring3.Store.Open(ctx, j.Release); err == nil {
		defer published.Close()
		err = json.NewDecoder(io.NewSectionReader(published, 0, published.Size())).Decode(&result.Table)
		return result, err
	} else if !errors.Is(err, store.ErrNotFound) {
		return result, err
	}
	var rows []policy.Observation
	v, err := j.withTables(ctx, func(v view) (err error) {
		rows, err = j.observations(ctx, v)
		return err
	})
	if err != nil {
		return result, err
	}
	var averaged error
	if _, err := j.amendView(ctx, v, func(l *ledger.Ledger) bool {
		entry, people := j.summaryEntry(l, rows)
		if averaged = nil; len(people) == 0 || entered(l, entry) {
			return false
		}
		if _, averaged = v.merged(l).Neighbours(people, j.k); averaged == nil {
			l.Entries = append(l.Entries, entry)
		}
		return averaged == nil
	}); err != nil {
		return result, err
	}
	if averaged != nil {
		return j.refuse(ctx, averaged)
	}
	key, err := j.signingKey(ctx)
	if err != nil {
		return result, err
	}
	if err := ignoreExisting(j.write(ctx, j.Table.ID, summaryTable{headed(ring2doc.KindTable), rows, true})); err != nil {
		return result, err
	}
	if err := j.tellOfTable(ctx); err != nil {
		return result, err
	}
	cleared, err := j.gate().ReleaseKeyed(ctx, j.moveBy(j.Actor), rows, j.k, key.Secret)
	result = wire.ReleaseResult{Table: cleared.Table, Withheld: cleared.Withheld}
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		result.Reason = refusal.Reason
		return result, nil
	}
	if err != nil {
		return result, err
	}
	return result, ignoreExisting(j.ring3.Write(ctx, cleared.Permit, j.Release, cleared.Content))
}

// summaryEntry has the people of the groups that a summary shows.
func (j job) summaryEntry(l *ledger.Ledger, rows []policy.Observation) (ledger.Entry, []ledger.Token) {
	counts := samplesOf(rows).layer(l, "", j.k)
	var people []ledger.Token
	for _, cell := range counts.Cells {
		people = append(people, cell.People...)
	}
	slices.Sort(people)
	people = slices.Compact(people)
	entry := ledger.Aggregate(people, j.k, 0)
	entry.Release = j.Release.ID
	return entry, people
}

// observations has each person's means in each modality, over their images that are not provisional.
func (j job) observations(ctx context.Context, v view) (all []policy.Observation, err error) {
	for _, part := range v.Parts {
		stored, err := j.indexOf(ctx, part)
		if err != nil {
			return nil, err
		}
		for person, studies := range stored.people() {
			groups := map[rings.Code]map[rings.Code]tally{}
			for _, s := range studies {
				if s.Known == nil || s.Modality == sensorModality {
					continue
				}
				if groups[s.Modality] == nil {
					groups[s.Modality] = map[rings.Code]tally{}
				}
				for measure, t := range s.Known {
					groups[s.Modality][measure] = groups[s.Modality][measure].plus(t)
				}
			}
			for modality, tallies := range groups {
				means := map[rings.Code]float64{}
				for measure, t := range tallies {
					if !notFinite(t.Mean) {
						means[measure] = t.Mean
					}
				}
				all = append(all, policy.Observation{Subject: person, Group: modality, Measures: means})
			}
		}
	}
	return all, nil
}

// A figure is a group's count, which has no measure, or one of its means.
type figure struct{ group, measure rings.Code }

// samples gives each figure's people, and the values of each.
type samples map[figure]map[rings.ID][]float64

func samplesOf(rows []policy.Observation) samples {
	all := samples{}
	add := func(f figure, person rings.ID, value float64) {
		if all[f] == nil {
			all[f] = map[rings.ID][]float64{}
		}
		all[f][person] = append(all[f][person], value)
	}
	for _, row := range rows {
		if !row.Subject.IsZero() {
			add(figure{group: row.Group}, row.Subject, 0)
			for measure, value := range row.Measures {
				add(figure{row.Group, measure}, row.Subject, value)
			}
		}
	}
	return all
}

// measures lists them, after the empty one of the counts.
func (all samples) measures() (measures []rings.Code) {
	for f := range all {
		measures = append(measures, f.measure)
	}
	slices.Sort(measures)
	return slices.Compact(measures)
}

// layer returns one measure's figures of k people or more.
func (all samples) layer(l *ledger.Ledger, measure rings.Code, k int) (layer ledger.Layer) {
	var groups []rings.Code
	if layer.Counted = measure == ""; !layer.Counted {
		layer.Columns = []string{spreadsheet.Key(string(measure))}
	}
	for f, people := range all {
		if f.measure == measure && len(people) >= k {
			groups = append(groups, f.group)
		}
	}
	slices.Sort(groups)
	for _, group := range groups {
		cell := ledger.Cell{Group: ledger.Digest(string(group)), Values: make([][]uint32, len(layer.Columns))}
		for person, values := range all[figure{group, measure}] {
			if cell.People = append(cell.People, token(l, person)); !layer.Counted {
				cell.Values[0] = append(cell.Values[0], ledger.DigestNumber(meanOf(values)))
			}
		}
		layer.Cells = append(layer.Cells, cell)
	}
	return layer
}

// summaryLayers are those of a summary that was published without noise.
func summaryLayers(l *ledger.Ledger, rows []policy.Observation, k int) (layers []ledger.Layer) {
	all := samplesOf(rows)
	for _, measure := range all.measures() {
		if layer := all.layer(l, measure, k); len(layer.Cells) > 0 {
			layers = append(layers, layer)
		}
	}
	return layers
}
