package stationtest

import (
	"slices"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// A Ring2 is what a station's Ring 2 has of captures, found by listing it.
type Ring2 struct {
	// Records keep the order that they have in each document.
	Records   []ring2doc.Record
	Images    map[rings.ID]ring2doc.Image
	Documents int
}

// Ring2 opens all of it.
func (s *Station) Ring2() Ring2 {
	all := Ring2{Images: map[rings.ID]ring2doc.Image{}}
	for id, err := range s.Objects.List(s.t.Context(), s.Site.Tenant, rings.Features) {
		content := Must(ring2doc.Open(s.t.Context(), s.Objects, s.Roots, s.Catalog.Ref(rings.Features, Must(id, err))))
		records := Must(ring2doc.Records(id, content))
		subject, images, err := ring2doc.Images(content)
		for _, packed := range Must(images, err) {
			all.Images[packed.Record] = Must(packed.Unpack(subject))
		}
		if all.Records = append(all.Records, records...); len(records)+len(images) > 0 {
			all.Documents++
		}
	}
	return all
}

// InRing2 reports whether Ring 2 has a capture's record or its image.
func (s *Station) InRing2(capture catalog.Capture) bool {
	all := s.Ring2()
	_, hasImage := all.Images[capture.Record]
	return hasImage || slices.ContainsFunc(all.Records, func(r ring2doc.Record) bool { return r.ID == capture.Record })
}
