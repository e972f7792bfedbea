package deid

import (
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
)

// publicSchemes are coding schemes whose codes no site makes up.
var publicSchemes = []string{
	"DCM", "SCT", "SRT", "SNM3", "99SDM", "LN", "UCUM", "RADLEX", "NCIt", "FMA", "UMLS", "MDC", "SCPECG", "BI",
	"I9", "I9C", "I10", "I10C", "ICDO3", "C4", "IBSI", "NCDR", "RFC5646", "RFC3066", "ISO639_1", "ISO639_2",
}

// itemRules is what the attributes of one item demand of each other.
type itemRules struct {
	publicCode bool
	// identifying marks a content item whose concept Table E.3.4-1 does not let stay.
	identifying bool
	// kept marks one whose concept an option keeps.
	kept bool
}

func isCodePart(t tag.Tag) bool {
	return t == tag.CodeValue || t == tag.LongCodeValue || t == tag.URNCodeValue || t == tag.CodeMeaning ||
		t == tag.CodingSchemeDesignator || t == tag.CodingSchemeVersion
}

func (s *scrubber) judgeItem(d *dicom.DataSet, at place) itemRules {
	if at.top || s.Profile.purpose != hideEveryone {
		return itemRules{}
	}
	item := itemRules{publicCode: slices.Contains(publicSchemes, d.Text(tag.CodingSchemeDesignator))}
	concept := d.Item(tag.ConceptNameCodeSequence)
	if concept == nil {
		return item
	}
	scheme, code := concept.Text(tag.CodingSchemeDesignator), concept.Text(tag.CodeValue)
	if row, listed := ps315.Concept(scheme, code, d.Text(tag.ValueType)); listed {
		item.kept = s.Profile.options.Has(row.KeptBy)
		item.identifying = !item.kept && !s.Profile.options.Has(row.CleanedBy)
	}
	if slices.Contains(ageConcepts, [2]string{scheme, code}) {
		s.capMeasuredAge(d)
	}
	return item
}

var ageConcepts = [][2]string{{"DCM", "121033"}, {"LN", "30525-0"}, {"SCT", "397669002"}, {"SCT", "424144002"}}

func (s *scrubber) capMeasuredAge(d *dicom.DataSet) {
	for _, measured := range append([]*dicom.DataSet{d}, d.Items(tag.MeasuredValueSequence)...) {
		unit := measured.Item(tag.MeasurementUnitsCodeSequence).Text(tag.CodeValue)
		if years, _ := measured.Float(tag.NumericValue); years > oldestAge && !slices.Contains([]string{"mo", "wk", "d", "h", "min"}, unit) {
			before := *measured.Get(tag.NumericValue)
			measured.SetInt(tag.NumericValue, oldestAge).
				Remove(tag.FloatingPointValue).Remove(tag.RationalNumeratorValue).Remove(tag.RationalDenominatorValue)
			r := rule{scope: scopeInstance, grounds: grounds{hipaaDate, s.Profile.own.source}}
			s.record(&r, replaced, &before, measured.Get(tag.NumericValue))
		}
	}
}

// tighten changes r for the item and the sequence that hold e. An identifying
// content item keeps its place and loses its value, since others may refer to it by position.
func (item itemRules) tighten(r *rule, e *dicom.Element, at place) {
	switch {
	case item.identifying && e.Tag == tag.MeasuredValueSequence:
		r.action, r.grounds = actEmpty, grounds{hipaaUniqueID, fromPS315}
	case item.identifying && isItemValue(e.Tag):
		r.action, r.grounds = actDummy, grounds{hipaaUniqueID, fromPS315}
	case item.kept && e.Tag == tag.TextValue:
		r.action = actKeep
	case at.text == textKept && e.Tag == tag.CodeMeaning && !item.publicCode:
		// A site words its own codes as it likes.
		r.action, r.fallback, r.grounds = actClean, actDummy, grounds{hipaaUniqueID, fromWhitelist}
	case at.text == textKept || r.action != actKeep && r.action != actClean || !isText(e.VR) && e.Tag != tag.URNCodeValue:
	case at.text == textAndCodesDummied:
		r.action, r.grounds = actDummy, at.grounds
	case e.Tag == tag.CodingSchemeDesignator && item.publicCode:
	case isCodePart(e.Tag) && item.publicCode && (e.Tag != tag.CodeMeaning || at.text == textCleaned):
	case e.Tag == tag.CodeMeaning && item.publicCode || at.text == textCleaned:
		r.action, r.fallback, r.grounds = actClean, actDummy, at.grounds
	default:
		r.action, r.grounds = actDummy, at.grounds
	}
}

func isItemValue(t tag.Tag) bool {
	return slices.Contains([]tag.Tag{
		tag.TextValue, tag.NumericValue, tag.FloatingPointValue, tag.ConceptCodeSequence, tag.ContentSequence,
		tag.Date, tag.Time, tag.DateTime,
	}, t)
}
