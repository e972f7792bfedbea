// Package ps315 holds the tables of DICOM PS3.15 Annex E.
package ps315

import (
	"cmp"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

//go:generate go run ../../../../internal/imaging/dicom/gentables profile

// Options is a set of the Basic Profile's options.
type Options uint16

// The options that need no inspection of pixels.
const (
	RetainUIDs Options = 1 << iota
	RetainDeviceIdentity
	RetainInstitutionIdentity
	RetainPatientCharacteristics
	RetainFullDates
	RetainModifiedDates
	CleanDescriptors
	CleanStructuredContent
	CleanGraphics
	RetainSafePrivate
)

// Has reports whether o has any of wanted.
func (o Options) Has(wanted Options) bool { return o&wanted != 0 }

// A Row is the Basic Profile's action, such as "X/Z", and the options that change it.
type Row struct {
	Basic             string
	KeptBy, CleanedBy Options
}

type attributeRow struct {
	tag tag.Tag
	row Row
}

// Attribute returns the row of Table E.1-1 for t.
func Attribute(t tag.Tag) (Row, bool) {
	i, found := slices.BinarySearchFunc(attributes[:], t, func(r attributeRow, t tag.Tag) int { return cmp.Compare(r.tag, t) })
	if !found {
		return Row{}, false
	}
	return attributes[i].row, true
}

type concept struct{ scheme, code, valueType string }

type conceptRow struct {
	concept concept
	row     Row
}

var rowsByConcept = sync.OnceValue(func() map[concept]Row {
	rows := make(map[concept]Row, len(concepts))
	for _, r := range concepts {
		rows[r.concept] = r.row
	}
	return rows
})

// Concept returns the row of Table E.3.4-1 for a content item.
func Concept(scheme, code, valueType string) (Row, bool) {
	row, found := rowsByConcept()[concept{scheme, code, valueType}]
	return row, found
}

// A Private names a private attribute, whichever block its creator has reserved.
type Private struct {
	Creator string
	Group   uint16
	Element uint8
}

type privateRow struct {
	private Private
	vr      string
}

var safeVRs = sync.OnceValue(func() map[Private]dicom.VR {
	vrs := make(map[Private]dicom.VR, len(safePrivate))
	for _, r := range safePrivate {
		vr, known := dicom.ParseVR(r.vr)
		if !known {
			vr = dicom.UN
		}
		vrs[r.private] = vr
	}
	return vrs
})

// SafePrivate returns the VR of an attribute that Table E.3.10-1 calls safe.
func SafePrivate(private Private) (dicom.VR, bool) {
	vr, safe := safeVRs()[private]
	return vr, safe
}
