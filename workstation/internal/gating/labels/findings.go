package labels

import (
	"context"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
)

// findingsOf returns one record's findings that have a photo, as the gate is shown them.
func (s *Sender) findingsOf(ctx context.Context, owner patients.Patient) (ring2doc.Findings, error) {
	document := ring2doc.Findings{Subject: owner.Pseudonym, Provisional: owner.Provisional}
	family, err := s.registry().Family(ctx, owner.ID)
	if err != nil {
		return document, err
	}
	// A lesion may go on in the cases of a record that is merged with this one.
	var all, own []wire.Finding
	keys := map[rings.ID]rings.ID{}
	for _, member := range family {
		cases, err := s.Book.CasesOf(ctx, []patients.Patient{member})
		if err != nil {
			return document, err
		}
		for _, c := range cases {
			for _, f := range c.Findings {
				f.Diagnoses, keys[f.ID] = withSilentReports(f, c), patients.DeriveID(member.Key, "finding", f.ID.String())
				if all = append(all, f); member.ID == owner.ID && !f.InError {
					own = append(own, f)
				}
			}
		}
	}
	roots, ofLesion := records.Roots(all), map[rings.ID][]wire.Diagnosis{}
	for _, f := range all {
		if !f.InError {
			ofLesion[roots[f.ID]] = append(ofLesion[roots[f.ID]], f.Diagnoses...)
		}
	}
	for _, f := range own {
		label := ring2doc.Finding{
			Key: keys[f.ID], Lesion: keys[roots[f.ID]], Type: f.Type, Site: f.SiteSystem + "|" + f.SiteCode,
			Opinions: opinionsOf(f.Diagnoses), Label: best(f.Diagnoses), LesionLabel: best(ofLesion[roots[f.ID]]),
		}
		if label.Photos, err = s.photosOf(ctx, family, f); err != nil {
			return document, err
		}
		if len(label.Photos) > 0 {
			document.Findings = append(document.Findings, label)
		}
	}
	// Not in the order of the visits.
	slices.SortFunc(document.Findings, func(a, b ring2doc.Finding) int { return strings.Compare(a.Key.String(), b.Key.String()) })
	return document, nil
}

// withSilentReports counts a report that has no conclusion as histology's word in an unknown code, behind any that has one.
// The pathologist may have overruled the clinician, whose code must then not be the label.
func withSilentReports(f wire.Finding, in wire.Case) []wire.Diagnosis {
	if slices.ContainsFunc(in.Histology, func(h wire.Histology) bool { return h.Finding == f.ID && h.Diagnosis == nil && !h.InError }) {
		var silent wire.Diagnosis
		silent.Source = wire.FromHistology
		return append(f.Diagnoses, silent)
	}
	return f.Diagnoses
}

func best(diagnoses []wire.Diagnosis) ring2doc.Opinion {
	d := records.Best(diagnoses)
	if d == nil {
		return ring2doc.Opinion{}
	}
	return ring2doc.Opinion{Source: d.Source, Code: d.System + "|" + d.Code, Confidence: d.Confidence}
}

func opinionsOf(diagnoses []wire.Diagnosis) (opinions []ring2doc.Opinion) {
	for _, source := range []rings.Code{wire.FromModel, wire.FromClinician, wire.FromHistology} {
		if opinion := best(slices.DeleteFunc(slices.Clone(diagnoses), func(d wire.Diagnosis) bool { return d.Source != source })); opinion.Source != "" {
			opinions = append(opinions, opinion)
		}
	}
	return opinions
}

// photosOf leaves out a photo whose time in Ring 2 has ended.
func (s *Sender) photosOf(ctx context.Context, family []patients.Patient, f wire.Finding) (photos []ring2doc.Photo, _ error) {
	for _, image := range f.Images {
		capture, gone, err := s.Book.Capture(ctx, family[0], image.Capture)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(family, func(p patients.Patient) bool { return p.ID == capture.Patient })
		if gone != "" || capture.RecordExpired || i < 0 {
			continue
		}
		photo := ring2doc.Photo{Series: featuretable.PhotoKey(family[i].Pseudonym, capture.Record)}
		if image.X1 != nil {
			photo.Box = []float64{*image.X1, *image.Y1, *image.X2, *image.Y2}
		}
		photos = append(photos, photo)
	}
	return photos, nil
}
