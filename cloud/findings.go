package cloud

import (
	"maps"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var opinionColumns = map[rings.Code]string{wire.FromModel: "model_diagnosis", wire.FromClinician: "clinician_diagnosis", wire.FromHistology: "histology_diagnosis"}

// labels returns each person's documents of findings.
func (x index) labels() map[rings.ID][]ring2doc.Findings {
	labels := map[rings.ID][]ring2doc.Findings{}
	for _, subject := range slices.SortedFunc(maps.Keys(x.Subjects), compareIDs) {
		entry := x.Subjects[subject]
		for _, d := range entry.Documents {
			if d.Findings != nil && !entry.Basis.Excluded {
				labels[entry.Person] = append(labels[entry.Person], *d.Findings)
			}
		}
	}
	return labels
}

// findingLines has a row for each photo of each finding, with that photo's row of the series, by its key.
// A finding none of whose photos has been measured has one row without.
func findingLines(person rings.ID, documents []ring2doc.Findings, series map[string]line) (lines []line) {
	sharing := map[rings.ID]int{}
	for _, d := range documents {
		for _, f := range d.Findings {
			for _, photo := range f.Photos {
				sharing[photo.Series]++
			}
		}
	}
	for _, d := range documents {
		for _, f := range d.Findings {
			measured := slices.DeleteFunc(slices.Clone(f.Photos), func(p ring2doc.Photo) bool { return series[p.Series.String()] == nil })
			if len(measured) == 0 {
				lines = append(lines, findingLine(person, d.Provisional, f))
			}
			for _, photo := range measured {
				l := findingLine(person, d.Provisional, f)
				l.join(photo, series[photo.Series.String()], sharing[photo.Series])
				lines = append(lines, l)
			}
		}
	}
	return lines
}

func findingLine(person rings.ID, provisional bool, f ring2doc.Finding) line {
	l := line{
		featuretable.SubjectColumn: person.String(), featuretable.ProvisionalColumn: strconv.FormatBool(provisional),
		featuretable.FindingColumn: f.Key.String(), featuretable.LesionColumn: f.Lesion.String(), "finding_type": f.Type, "body_site": f.Site,
		"label": f.Label.Code, "label_source": string(f.Label.Source), "lesion_label": f.LesionLabel.Code, "lesion_label_source": string(f.LesionLabel.Source),
	}
	for _, opinion := range f.Opinions {
		if column := opinionColumns[opinion.Source]; column != "" {
			l[column] = opinion.Code
		}
		if opinion.Source == wire.FromModel {
			l.optional("model_confidence", opinion.Confidence)
		}
	}
	return l
}

// join leaves out the outline's measures of a photo that shows several findings, since they are of one alone.
func (l line) join(photo ring2doc.Photo, series line, findings int) {
	for column, cell := range series {
		isOutline := glossary.Describe(rings.Code(column)).Method == glossary.LesionOutline //phicheck:allow a column of Ring 2, which is only looked up
		isMeasure := !slices.Contains(featuretable.SeriesFacts, column)
		switch isOwn := slices.Contains(featuretable.FindingFacts, column); {
		case isMeasure && isOwn:
			l["measure_"+column] = cell
		case isMeasure && (findings == 1 || !isOutline), isOwn && l[column] == "":
			l[column] = cell
		}
	}
	l.number("findings_in_photo", float64(findings))
	for i, edge := range photo.Box[:min(4, len(photo.Box))] {
		l.number([]string{"box_x1", "box_y1", "box_x2", "box_y2"}[i], edge)
	}
}
