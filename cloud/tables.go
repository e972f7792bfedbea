package cloud

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/rings"
)

// people returns each person's studies, in the order of their dates.
func (x index) people() map[rings.ID][]study {
	people, loose := map[rings.ID][]study{}, map[rings.ID][]facts{}
	for _, entry := range x.Subjects {
		if entry.Basis.Excluded {
			continue
		}
		people[entry.Person] = append(people[entry.Person], entry.Studies...)
		for _, d := range entry.Documents {
			loose[entry.Person] = append(loose[entry.Person], d.Loose...)
		}
	}
	for person, studies := range people {
		studies = append(studies, studiesOf(loose[person])...)
		slices.SortFunc(studies, func(a, b study) int {
			return cmp.Or(strings.Compare(a.day(), b.day()), strings.Compare(a.Key, b.Key), cmp.Compare(a.Modality, b.Modality))
		})
		if people[person] = studies; len(studies) == 0 {
			delete(people, person)
		}
	}
	return people
}

// tables have a row for each modality of each study, one for each series, one for each person, and those of the findings.
func (x index) tables() map[featuretable.Piece]*featuretable.Rows {
	studies, series, subjects, findings := &featuretable.Rows{}, &featuretable.Rows{}, &featuretable.Rows{}, &featuretable.Rows{}
	people, labels, photos := x.people(), x.labels(), map[string]line{}
	for _, person := range slices.SortedFunc(maps.Keys(people), compareIDs) {
		for _, s := range people[person] {
			studies.Add(studyLine(person, s))
			for _, one := range s.Each {
				l := seriesLine(person, s, one)
				if series.Add(l); labels[person] != nil {
					photos[one.Key] = l
				}
			}
		}
		subjects.Add(subjectLine(person, people[person]))
	}
	for _, person := range slices.SortedFunc(maps.Keys(labels), compareIDs) {
		for _, l := range findingLines(person, labels[person], photos) {
			findings.Add(l)
		}
	}
	return map[featuretable.Piece]*featuretable.Rows{
		featuretable.PieceStudies: studies, featuretable.PieceSeries: series, featuretable.PieceSubjects: subjects, featuretable.PieceFindings: findings,
	}
}

// A line is one row of a feature table, by column.
type line map[string]string

func (l line) number(column string, value float64) {
	if !notFinite(value) {
		l[column] = table.Format(value)
	}
}

func (l line) optional(column string, value *float64) {
	if value != nil {
		l.number(column, *value)
	}
}

func (s study) day() string {
	if s.Date.IsZero() {
		return ""
	}
	return table.Day(table.Days(s.Date))
}

// columnOf keeps a model's measure from taking over the column of a fact.
func columnOf(measure rings.Code) string {
	if slices.Contains(featuretable.StudyFacts, string(measure)) || slices.Contains(featuretable.SeriesFacts, string(measure)) {
		return "measure_" + string(measure)
	}
	return string(measure)
}

func studyLine(person rings.ID, s study) line {
	l := line{
		featuretable.SubjectColumn: person.String(), featuretable.StudyColumn: s.Key, featuretable.ProvisionalColumn: strconv.FormatBool(s.Provisional),
		"modality": string(s.Modality), "sex": s.Sex, "date": s.day(), "series": strconv.Itoa(s.Series), "records": strconv.Itoa(s.Records),
	}
	if !s.Date.IsZero() {
		l.number("year", float64(s.Date.Year()))
	}
	l.optional("age", s.Age)
	l.optional("weight_kg", s.Weight)
	l.optional("height_m", s.Height)
	for _, measure := range slices.Sorted(maps.Keys(s.Means)) {
		l.number(columnOf(measure), s.Means[measure])
	}
	return l
}

// seriesLine has the facts of the series' study, and its own measures.
func seriesLine(person rings.ID, of study, s series) line {
	of.Records, of.Means = s.Records, s.Means
	l := studyLine(person, of)
	delete(l, "series")
	l[featuretable.SeriesColumn], l["side"], l["methods"], l["notes"] = s.Key, string(s.Side), strings.Join(s.Methods, " "), strings.Join(s.Notes, " ")
	return l
}

// subjectLine sums up one person's studies, which are in the order of their dates. A measure
// means something else in another modality, so each has its own mean and its own trend.
func subjectLine(person rings.ID, studies []study) line {
	l := line{featuretable.SubjectColumn: person.String()}
	values, trends, distinct, records, provisional := map[string][]float64{}, map[string]*aggregate.Line{}, set[string]{}, 0, false
	for _, s := range studies {
		distinct[s.Key], records, provisional = true, records+s.Records, provisional || s.Provisional
		l["sex"] = cmp.Or(s.Sex, l["sex"])
		l.optional("age", s.Age)
		if year := strconv.Itoa(s.Date.Year()); !s.Date.IsZero() {
			l["first_year"], l["last_year"] = cmp.Or(l["first_year"], year), year
		}
		for _, measure := range slices.Sorted(maps.Keys(s.Means)) {
			column := string(s.Modality) + "_" + columnOf(measure)
			if values[column] = append(values[column], s.Means[measure]); trends[column] == nil {
				trends[column] = &aggregate.Line{}
			}
			if !s.Date.IsZero() {
				trends[column].Add(table.Days(s.Date)/aggregate.DaysInYear, s.Means[measure])
			}
		}
	}
	l[featuretable.ProvisionalColumn], l["studies"], l["records"] = strconv.FormatBool(provisional), strconv.Itoa(len(distinct)), strconv.Itoa(records)
	for column, all := range values {
		l.number(column, meanOf(all))
		if slope, ok := trends[column].Slope(); ok {
			l.number(column+"_trend", slope)
		}
	}
	return l
}
