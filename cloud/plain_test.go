package cloud

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// plain works the tables out from every record at once, with no parts and nothing remembered.
type plain struct {
	documents map[rings.ID][]plainRecord
	notices   map[rings.ID]ring2doc.Notice
}

type plainRecord struct {
	ring2doc.Record
	data *dicom.DataSet
	// facts has the standing applied.
	facts  facts
	person rings.ID
}

func (p plain) standing(subject rings.ID, provisional bool) standing {
	s := standing{person: subject, provisional: provisional}
	for n, known := p.notices[subject]; known; n, known = p.notices[n.SameAs] {
		s.person, s.provisional, s.excluded = cmp.Or(n.SameAs, n.Subject), n.Provisional, s.excluded || n.Excluded
	}
	return s
}

func (p plain) records() (all []plainRecord) {
	latest := map[rings.ID]plainRecord{}
	for _, document := range p.documents {
		for _, r := range document {
			if old, twice := latest[r.ID]; !twice || r.Series.Edition > old.Series.Edition {
				latest[r.ID] = r
			}
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(latest), compareIDs) {
		r := latest[id]
		if s := p.standing(r.Subject, r.Provisional); !s.excluded {
			r.facts, r.person = factsOf(r.Record, false), s.person
			r.facts.Provisional = s.provisional
			all = append(all, r)
		}
	}
	return all
}

func groupBy(records []plainRecord, key func(plainRecord) string) (groups [][]plainRecord) {
	by := map[string][]plainRecord{}
	for _, r := range records {
		by[key(r)] = append(by[key(r)], r)
	}
	for _, name := range slices.Sorted(maps.Keys(by)) {
		groups = append(groups, by[name])
	}
	return groups
}

func bySeries(r plainRecord) string { return r.facts.Series }
func byStudy(r plainRecord) string  { return r.facts.Study + " " + string(r.facts.Modality) }
func byPerson(r plainRecord) string { return r.person.String() }

// values returns what some of a study's records put into each mean.
func values(study, some []plainRecord) map[string][]float64 {
	all := map[string][]float64{}
	allLone := !slices.ContainsFunc(some, func(r plainRecord) bool { return r.Series.Edition > 0 })
	for _, series := range groupBy(study, bySeries) {
		var stack slicestack.Stack
		whole, edition, times := map[rings.Code]float64{}, 0, 0
		for _, r := range series {
			if r.data != nil {
				stack.Add(r.data)
			}
			if slices.ContainsFunc(some, func(other plainRecord) bool { return other.ID == r.ID }) {
				for measure, value := range r.Measures {
					all[string(measure)] = append(all[string(measure)], value)
				}
				times++
			}
			if r.Series.Edition > edition {
				whole, edition = r.Series.Measures, r.Series.Edition
			}
		}
		if count, ok := stack.Missing(); ok && edition == 0 {
			whole[slicestack.MissingSlices] = float64(count)
		}
		if !allLone {
			times = min(times, 1)
		}
		for measure, value := range whole {
			for range times {
				all[string(measure)] = append(all[string(measure)], value)
			}
		}
	}
	return all
}

func plainStudy(records []plainRecord) line {
	l := line{"records": strconv.Itoa(len(records)), "series": strconv.Itoa(len(groupBy(records, bySeries))), "provisional": "false"}
	for _, r := range records {
		f := r.facts
		l["subject"], l["study"], l["modality"], l["sex"] = r.person.String(), f.Study, string(f.Modality), cmp.Or(f.Sex, l["sex"])
		if l.optional("age", f.Age); f.Provisional {
			l["provisional"] = "true"
		}
		if !f.Date.IsZero() {
			l["date"], l["year"] = f.Date.Format("2006-01-02"), f.Date.Format("2006")
		}
	}
	for measure, all := range values(records, records) {
		l.number(measure, meanOf(all))
	}
	return l
}

func plainSubject(studies []line) line {
	l, all, trends, distinct, records := line{}, map[string][]float64{}, map[string]*aggregate.Line{}, set[string]{}, 0
	for _, s := range studies {
		distinct[s["study"]], records = true, records+Must(strconv.Atoi(s["records"]))
		l["subject"], l["sex"], l["age"], l["provisional"] = s["subject"], cmp.Or(s["sex"], l["sex"]), cmp.Or(s["age"], l["age"]), max(l["provisional"], s["provisional"])
		l["first_year"], l["last_year"] = cmp.Or(l["first_year"], s["year"]), cmp.Or(s["year"], l["last_year"])
		for _, measure := range []string{"noise", "fat_cm3", "missing_slices", "pulse"} {
			if column := s["modality"] + "_" + measure; s[measure] != "" {
				value := Must(strconv.ParseFloat(s[measure], 64))
				all[column], trends[column] = append(all[column], value), cmp.Or(trends[column], &aggregate.Line{})
				if s["date"] != "" {
					trends[column].Add(table.Days(Must(time.Parse(time.DateOnly, s["date"])))/aggregate.DaysInYear, value)
				}
			}
		}
	}
	l["studies"], l["records"] = strconv.Itoa(len(distinct)), strconv.Itoa(records)
	for column := range all {
		l.number(column, meanOf(all[column]))
		if slope, ok := trends[column].Slope(); ok {
			l.number(column+"_trend", slope)
		}
	}
	return l
}

// tables also returns the values that a summary has of each person, by modality and measure.
func (p plain) tables() (tables map[string][]line, observed map[string][]float64) {
	tables, observed = map[string][]line{}, map[string][]float64{}
	for _, own := range groupBy(p.records(), byPerson) {
		var studies []line
		for _, study := range groupBy(own, byStudy) {
			studies = append(studies, plainStudy(study))
			known := slices.DeleteFunc(slices.Clone(study), func(r plainRecord) bool { return r.facts.Provisional || r.data == nil })
			for measure, all := range values(study, known) {
				name := own[0].person.String() + string(study[0].facts.Modality) + measure
				observed[name] = append(observed[name], all...)
			}
		}
		slices.SortStableFunc(studies, func(a, b line) int { return strings.Compare(a["date"], b["date"]) })
		tables[wire.TableStudies], tables[wire.TableSubjects] = append(tables[wire.TableStudies], studies...), append(tables[wire.TableSubjects], plainSubject(studies))
	}
	return tables, observed
}

func (p plain) check(t *rapid.T, f *fixture) {
	want, observed := p.tables()
	for _, name := range []string{wire.TableStudies, wire.TableSubjects} {
		got := f.table(name)
		if got.Len() != len(want[name]) {
			t.Fatalf("want %v, got\n%s", want[name], got.CSV())
		}
		for row, wanted := range want[name] {
			found := line{}
			for _, c := range got.Columns {
				found[c.Name] = c.Cell(row)
			}
			for _, l := range []line{found, wanted} {
				maps.DeleteFunc(l, func(_, cell string) bool { return cell == "" })
			}
			if !maps.Equal(found, wanted) {
				t.Fatalf("row %d of %s is\n%v, want\n%v", row, name, found, wanted)
			}
		}
	}
	for _, o := range Must(f.job("").observations(t.Context(), Must(f.job("").refresh(t.Context())))) {
		for measure, mean := range o.Measures {
			name := o.Subject.String() + string(o.Group) + string(measure)
			if len(observed[name]) == 0 || math.Abs(mean-meanOf(observed[name])) > 1e-9 {
				t.Fatalf("a summary has %v as %s, of %v", mean, name, observed[name])
			}
			delete(observed, name)
		}
	}
	if len(observed) > 0 || f.leftovers() > 0 {
		t.Fatalf("a summary lacks %v, and there are %d leftovers", observed, f.leftovers())
	}
}

// idOf spreads numbers over the places, two to each.
func idOf(kind byte, number int) rings.ID {
	return Must(rings.ParseID(fmt.Sprintf("%04x%02x%026x", uint16(number/2*40503), kind, number)))
}

// drawRecord gives a record's id always the same subject and series, as the gate does.
func drawRecord(t *rapid.T, subject, series, instance int) plainRecord {
	modality := []synthetic.Modality{synthetic.CT, synthetic.CT, synthetic.MR, synthetic.CT}[series]
	data := modality.Image(subject+rapid.IntRange(0, 1).Draw(t, "other facts"), instance).SetText(tag.StudyInstanceUID, "1."+strconv.Itoa(series/3)).
		SetText(tag.SeriesInstanceUID, "2."+strconv.Itoa(series)).SetText(tag.StudyDate, rapid.SampledFrom([]string{"", "20200101", "20230607"}).Draw(t, "date"))
	r := plainRecord{Record: recordOf(idOf('s', subject), data, float64(rapid.IntRange(0, 1000).Draw(t, "noise"))/7), data: data}
	r.ID = idOf('r', 100*subject+10*series+instance)
	return r
}

func TestTheTablesAreThoseOfAPlainComputationAfterAnyChanges(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		f, p := newFixture(t), plain{map[rings.ID][]plainRecord{}, map[rings.ID]ring2doc.Notice{}}
		f.partWeight = 2
		subjects, series, instances, edition := rapid.IntRange(0, 7), rapid.IntRange(0, 3), rapid.IntRange(0, 7), 0
		remove := func(id rings.ID) {
			if old := p.documents[id]; old != nil {
				f.lose(id)
				f.changed(old[0].Subject, id)
				delete(p.documents, id)
			}
		}
		lone := func(r plainRecord) { p.documents[f.put(r.ID, r.Record)] = []plainRecord{r} }
		rt.Repeat(map[string]func(*rapid.T){
			"lone records": func(t *rapid.T) {
				subject, in := subjects.Draw(t, "subject"), series.Draw(t, "series")
				for _, instance := range rapid.SliceOfN(instances, 1, 5).Draw(t, "instances") {
					r := drawRecord(t, subject, in, instance)
					r.Provisional = rapid.IntRange(0, 5).Draw(t, "provisional") == 0
					lone(r)
				}
			},
			"readings": func(t *rapid.T) {
				subject, window := subjects.Draw(t, "subject"), instances.Draw(t, "window")
				lone(plainRecord{Record: ring2doc.Record{
					Version: ring2doc.Version, Kind: ring2doc.KindReadings, ID: idOf('w', 10*subject+window), Subject: idOf('s', subject),
					Measures: map[rings.Code]float64{"pulse": float64(rapid.IntRange(40, 99).Draw(t, "pulse"))},
				}})
			},
			"a series, under an id that may have been another's": func(t *rapid.T) {
				edition++
				id, subject, in, provisional := idOf('d', rapid.IntRange(0, 9).Draw(t, "document")), subjects.Draw(t, "subject"), series.Draw(t, "series"), rapid.Bool().Draw(t, "provisional")
				remove(id)
				var packed []ring2doc.Record
				for _, instance := range rapid.SliceOfNDistinct(instances, 1, 4, rapid.ID).Draw(t, "instances") {
					r := drawRecord(t, subject, in, instance)
					r.Provisional, r.Series = provisional, ring2doc.Series{Edition: edition, Measures: map[rings.Code]float64{"fat_cm3": float64(edition), "missing_slices": float64(edition % 3)}}
					p.documents[id], packed = append(p.documents[id], r), append(packed, r.Record)
				}
				f.put(id, Must(ring2doc.PackRecords(packed)))
			},
			"a deletion": func(t *rapid.T) {
				if len(p.documents) > 0 {
					remove(rapid.SampledFrom(slices.SortedFunc(maps.Keys(p.documents), compareIDs)).Draw(t, "document"))
				}
			},
			"a notice": func(t *rapid.T) {
				subject := subjects.Draw(t, "subject")
				n := ring2doc.Notice{Subject: idOf('s', subject), Excluded: rapid.IntRange(0, 3).Draw(t, "excluded") == 3, Provisional: rapid.IntRange(0, 3).Draw(t, "provisional") == 3}
				if into := subjects.Draw(t, "into"); into < subject {
					n.SameAs = idOf('s', into)
				}
				f.notify(n)
				p.notices[n.Subject] = n
			},
			"a survey": func(t *rapid.T) {
				if rapid.IntRange(0, 5).Draw(t, "seldom") == 5 {
					f.enter(ring2doc.Entry{Survey: true})
				}
			},
			"a refresh": func(t *rapid.T) { p.check(t, f) },
		})
		p.check(rt, f)
	})
}
