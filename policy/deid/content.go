package deid

import (
	"regexp"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
	"github.com/ringfence/ringfence/policy/deid/internal/terms"
)

// itemRules is what the attributes of one item demand of each other.
type itemRules struct {
	scheme     string
	publicCode bool
	// localResource marks an item whose context group or template is a site's own.
	localResource bool
	// tracking marks a content item whose text tells one finding from another.
	tracking bool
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
	item := itemRules{scheme: d.Text(tag.CodingSchemeDesignator), localResource: !slices.Contains([]string{"", "DCMR", "SDM"}, d.Text(tag.MappingResource))}
	// A code of the record of de-identification sometimes comes without its scheme.
	item.publicCode = item.scheme == "" && methodCodeValue.MatchString(d.Text(tag.CodeValue)) || terms.IsPublicScheme(item.scheme) || item.scheme == "" && publicURN.MatchString(d.Text(tag.URNCodeValue))
	concept := d.Item(tag.ConceptNameCodeSequence)
	if concept == nil {
		return item
	}
	scheme, code := concept.Text(tag.CodingSchemeDesignator), concept.Text(tag.CodeValue)
	if row, listed := ps315.Concept(scheme, code, d.Text(tag.ValueType)); listed {
		item.kept = s.Profile.options.Has(row.KeptBy)
		item.identifying = !item.kept && !s.Profile.options.Has(row.CleanedBy)
	}
	item.tracking = scheme == "DCM" && code == "112039"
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
	if item.tracking && e.Tag == tag.TextValue {
		r.text, r.cost = label, noCost
	}
	switch {
	case item.identifying && e.Tag == tag.MeasuredValueSequence:
		r.action, r.grounds = actEmpty, grounds{hipaaUniqueID, fromPS315}
	case item.identifying && isItemValue(e.Tag):
		r.action, r.grounds, r.cost = actDummy, grounds{hipaaUniqueID, fromPS315}, noCost
	case item.kept && e.Tag == tag.TextValue:
		r.action = actKeep
	case r.action != actKeep && r.action != actClean || !isText(e.VR) && e.Tag != tag.URNCodeValue:
	case at.text == textAndCodesDummied:
		r.action, r.grounds, r.anonymous = actDummy, at.grounds, true
	case e.Tag == tag.CodeMeaning && (item.publicCode || at.text != textDummied):
		// A site words its own codes as it likes.
		if r.action, r.fallback, r.grounds = actClean, actDummy, (grounds{hipaaUniqueID, fromWhitelist}); item.publicCode {
			r.text = publicMeaning
		}
	case at.text == textKept || isCodePart(e.Tag) && e.Tag != tag.CodeMeaning:
	case at.text == textCleaned:
		r.action, r.fallback, r.grounds = actClean, actDummy, at.grounds
	default:
		r.action, r.grounds = actDummy, at.grounds
	}
}

var methodCodeValue = regexp.MustCompile(`^1131\d\d$`)

var publicURN = regexp.MustCompile(`^https?://(www\.)?(snomed\.info/id|radlex\.org(/RID)?|loinc\.org|purl\.obolibrary\.org/obo|dicom\.nema\.org/resources/ontology/DCM)/[A-Z]*[_\d-]+$`)

// hideLocalCode changes r for the parts of a site's own code and coding scheme, which name the site.
func (item itemRules) hideLocalCode(r *rule, e *dicom.Element, at place) {
	if at.top || r.action != actKeep && r.action != actClean {
		return
	}
	var action action
	switch e.Tag {
	case tag.MappingResource, tag.MappingResourceName, tag.MappingResourceUID, tag.ContextUID:
		if !item.localResource {
			return
		}
		action = actLocalCode
	case tag.CodeValue, tag.LongCodeValue, tag.URNCodeValue, tag.CodingSchemeDesignator, tag.CodingSchemeVersion, tag.CodingSchemeUID, tag.CodingSchemeExternalID:
		if action = actLocalCode; item.publicCode {
			return
		}
	case tag.CodingSchemeName, tag.CodingSchemeResponsibleOrganization, tag.CodingSchemeResourcesSequence:
		if action = actRemove; item.publicCode {
			return
		}
	default:
		return
	}
	if r.action, r.scheme, r.grounds = action, item.scheme, (grounds{hipaaGeographic, fromWhitelist}); e.VR == dicom.UI {
		r.action = actNewUID
	}
}

func isItemValue(t tag.Tag) bool {
	return slices.Contains([]tag.Tag{
		tag.TextValue, tag.NumericValue, tag.FloatingPointValue, tag.ConceptCodeSequence, tag.ContentSequence,
		tag.Date, tag.Time, tag.DateTime,
	}, t)
}
