package rights

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// addRing2 adds each capture's record and image, as the documents that a lone capture has.
func (e *Export) addRing2(ctx context.Context, owner patients.Patient, captures []catalog.Capture) error {
	shelf, captureOf, added := e.desk.Editions, map[rings.ID]rings.ID{}, map[string]bool{}
	add := func(record rings.ID, suffix string, document any) error {
		name := "deidentified/" + captureOf[record].String() + suffix
		if captureOf[record].IsZero() || added[name] {
			return nil
		}
		added[name] = true
		return e.addJSON(name, document)
	}
	take := func(id rings.ID, content []byte) error {
		records, err := ring2doc.Records(id, content)
		for _, record := range records {
			err = cmp.Or(err, add(record.ID, ".json", struct {
				ring2doc.Record
				SeriesMeasures map[rings.Code]float64 `json:"series_measures,omitempty"`
			}{record, record.Series.Measures}))
		}
		subject, images, imagesErr := ring2doc.Images(content)
		for _, packed := range images {
			image, unpackErr := packed.Unpack(subject)
			if err = cmp.Or(err, unpackErr); err == nil {
				err = add(packed.Record, "-image.json", image)
			}
		}
		return cmp.Or(err, imagesErr)
	}
	var own, series []rings.ID
	for _, capture := range captures {
		if capture.Patient != owner.ID {
			continue
		}
		captureOf[capture.Record], own = capture.ID, append(own, editions.OwnDocuments(owner, capture)...)
		if capture.JoinsSeries() && !slices.Contains(series, capture.Series) {
			series = append(series, capture.Series)
		}
	}
	for _, id := range series {
		if err := shelf.Read(ctx, id, func(content []byte) error { return take(rings.ID{}, content) }); err != nil {
			return err
		}
	}
	for _, id := range own {
		content, err := ring2doc.Open(ctx, shelf.Ring2.Store, shelf.Ring2.Keys, e.desk.rows().Ref(rings.Features, id))
		if err == nil {
			err = take(id, content)
		}
		if err != nil && !ring1.IsLost(err) {
			return err
		}
	}
	return nil
}
