package cloud

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// The columns that no release may name.
const (
	subjectColumn     = "subject"
	studyColumn       = "study"
	provisionalColumn = "provisional"
)

// The columns that each table always has. Its other measures follow by name.
var (
	studyColumns = strings.Fields(`subject study provisional modality sex date year age weight_kg height_m series records
		exposure contrast sharpness noise clipping missing_slices`)
	subjectColumns = strings.Fields(`subject provisional sex age first_year last_year studies records`)
	textColumns    = strings.Fields(`subject study provisional modality sex`)

	// studyFacts are names that a model's measure must not take over.
	studyFacts = studyColumns[:slices.Index(studyColumns, "exposure")]
)

// A line is one row of a feature table, by column.
type line map[string]table.Value

func (l line) number(column string, value float64) {
	if !notFinite(value) {
		l[column] = table.Value{Text: table.Format(value), Number: value, Ordered: true}
	}
}

func (l line) text(column, value string) {
	if value != "" {
		l[column] = table.Value{Text: value}
	}
}

// featureTables has a row for each modality of each study, and one for each person.
func (v view) featureTables() (document wire.FeatureTables, err error) {
	rows := v.rows()
	var studies, subjects []line
	for _, own := range table.Runs(table.Count(len(rows)), func(a, b int32) int { return compareIDs(rows[a].person, rows[b].person) }) {
		first := len(studies)
		for _, study := range table.Runs(own, func(a, b int32) int {
			return cmp.Or(strings.Compare(rows[a].Study, rows[b].Study), cmp.Compare(rows[a].Modality, rows[b].Modality))
		}) {
			studies = append(studies, studyLine(rows, study))
		}
		slices.SortStableFunc(studies[first:], func(a, b line) int { return strings.Compare(a["date"].Text, b["date"].Text) })
		subjects = append(subjects, subjectLine(studies[first:]))
	}
	document = wire.FeatureTables{Version: ring2doc.Version, Kind: kindTables, Tables: map[string]wire.FeatureTable{}}
	if document.Tables[wire.TableStudies], err = stored(studyColumns, studies); err != nil {
		return document, err
	}
	document.Tables[wire.TableSubjects], err = stored(subjectColumns, subjects)
	return document, err
}

func studyLine(rows []row, study []int32) line {
	l, series, values, provisional := line{}, map[string]bool{}, map[rings.Code][]float64{}, false
	for _, i := range study {
		r := rows[i]
		series[r.Series], provisional = true, provisional || r.Provisional
		l.text(subjectColumn, r.person.String())
		l.text(studyColumn, r.Study)
		l.text("modality", string(r.Modality))
		l.text("sex", r.Sex)
		if days := table.Days(r.Date); !r.Date.IsZero() {
			l["date"] = table.Value{Text: table.Day(days), Number: days, Ordered: true}
			l.number("year", float64(r.Date.Year()))
		}
		for column, value := range map[string]*float64{"age": r.Age, "weight_kg": r.Weight, "height_m": r.Height} {
			if value != nil {
				l.number(column, *value)
			}
		}
		for measure, value := range r.Measures {
			values[measure] = append(values[measure], value)
		}
	}
	l.text(provisionalColumn, strconv.FormatBool(provisional))
	l.number("series", float64(len(series)))
	l.number("records", float64(len(study)))
	for measure, all := range values {
		if column := string(measure); slices.Contains(studyFacts, column) {
			l.number("measure_"+column, meanOf(all))
		} else {
			l.number(column, meanOf(all))
		}
	}
	return l
}

// subjectLine sums up one person's studies, which are in the order of their dates. A measure
// means something else in another modality, so each has its own mean and its own trend.
func subjectLine(studies []line) line {
	l, values, trends, distinct, records := line{}, map[string][]float64{}, map[string]*aggregate.Line{}, map[string]bool{}, 0.0
	for _, study := range studies {
		distinct[study[studyColumn].Text], records = true, records+study["records"].Number
		for _, latest := range []string{subjectColumn, "sex", "age"} {
			if value, known := study[latest]; known {
				l[latest] = value
			}
		}
		l.text(provisionalColumn, max(l[provisionalColumn].Text, study[provisionalColumn].Text)) // "true" if any is
		if year, dated := study["year"]; dated {
			l["first_year"], l["last_year"] = cmp.Or(l["first_year"], year), year
		}
		for measure, value := range study {
			if slices.Contains(studyFacts, measure) {
				continue
			}
			column := study["modality"].Text + "_" + measure
			if values[column] = append(values[column], value.Number); trends[column] == nil {
				trends[column] = &aggregate.Line{}
			}
			if date, dated := study["date"]; dated {
				trends[column].Add(date.Number/aggregate.DaysInYear, value.Number)
			}
		}
	}
	l.number("studies", float64(len(distinct)))
	l.number("records", records)
	for column, all := range values {
		l.number(column, meanOf(all))
		if slope, ok := trends[column].Slope(); ok {
			l.number(column+"_trend", slope)
		}
	}
	return l
}

func meanOf(values []float64) (mean float64) {
	for i, value := range slices.Sorted(slices.Values(values)) {
		mean += (value - mean) / float64(i+1)
	}
	return mean
}

func stored(always []string, lines []line) (wire.FeatureTable, error) {
	others := line{}
	for _, l := range lines {
		maps.Copy(others, l)
	}
	for _, name := range always {
		delete(others, name)
	}
	t := &table.Table{}
	for _, name := range slices.Concat(always, slices.Sorted(maps.Keys(others))) {
		kind := table.Number
		if slices.Contains(textColumns, name) {
			kind = table.Text
		} else if name == "date" {
			kind = table.Date
		}
		// Each row starts with a code of its own.
		column := table.Column{Name: name, Values: make([]string, len(lines)), Codes: table.Count(len(lines))}
		t.Columns = append(t.Columns, column.Recode(kind, func(row int) table.Value { return lines[row][name] }))
	}
	file, err := t.Parquet()
	return wire.FeatureTable{Columns: t.Header(), Parquet: file}, err
}
