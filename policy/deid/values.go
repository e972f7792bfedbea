package deid

import (
	"cmp"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

const dummyText = "ANONYMIZED"

// change carries out an action on the value of e. It reports false, and leaves
// e as it is, if the action can make nothing of the value.
func (s *scrubber) change(e *dicom.Element, r *rule, act action) (outcome, bool) {
	switch {
	case act == actRemove:
		return removed, true
	case act == actReplace:
		*e = *r.replacement
		return replaced, true
	case act == actPseudonym:
		e.VR = r.vr
		e.SetTexts(s.pseudonym)
		return replaced, true
	case act == actKeep || e.IsEmpty():
		return retained, true
	}
	switch act {
	case actNewUID:
		e.VR = dicom.UI
		mapValues(e, s.newUID)
		return hashed, true
	case actClean:
		return replaced, s.clean(e, r.text)
	case actLocalCode:
		return hashed, mapValues(e, func(value string) (string, bool) { return s.localCode(e, r.scheme, value), true })
	case actInterval:
		return replaced, s.keepInterval(e, r.itsTime)
	case actYear:
		return replaced, mapValues(e, func(date string) (string, bool) { return s.age.yearOf(date, e) })
	case actShift:
		days := cmp.Or(s.Subject.ShiftDays, s.shiftInDays(s.pseudonym))
		return shifted, mapValues(e, func(date string) (string, bool) { return shiftDate(date, e.VR, days) })
	case actCapAge:
		return replaced, mapValues(e, capAge)
	case actKeepKnown:
		return retained, isKnownForm(e)
	case actDummy:
		if r.text != label || r.anonymous || !isText(e.VR) {
			setDummy(e)
			break
		}
		mapValues(e, func(value string) (string, bool) { return s.labelFor(value, e.VR), true })
	default:
		e.SetTexts()
	}
	return replaced, true
}

// mapValues changes every value of e that is not empty, or none if one cannot be changed.
func mapValues(e *dicom.Element, change func(string) (string, bool)) bool {
	values := e.Texts()
	for i, value := range values {
		if value == "" {
			continue
		}
		var ok bool
		if values[i], ok = change(value); !ok {
			return false
		}
	}
	e.SetTexts(values...)
	return true
}

func (s *scrubber) newUID(uid string) (string, bool) {
	if isWellKnown(uid) {
		return uid, true
	}
	uid = dicom.UIDFrom(s.standIn(uid))
	s.minted[uid] = true
	return uid, true
}

// isWellKnown reports whether the standard defines uid, so that it names nobody's data.
func isWellKnown(uid string) bool {
	const framesOfReference = "1.2.840.10008.1.4."
	return dicom.UIDName(uid) != "" || strings.HasPrefix(uid, framesOfReference) && len(uid) <= len(framesOfReference)+len("1.18")
}

// localCode returns what stands for a part of a site's own code. Two that differed still differ.
func (s *scrubber) localCode(e *dicom.Element, scheme, value string) string {
	switch e.Tag {
	case tag.CodingSchemeDesignator, tag.MappingResource:
		value = "99" + strings.ToUpper(s.mark(value))
	case tag.URNCodeValue:
		value = "urn:x-local:" + s.mark(scheme, value)
	case tag.LongCodeValue:
		value = "LOCAL-CODE-" + strings.ToUpper(s.mark(scheme, value)) // it must be too long for Code Value
	default:
		value = strings.ToUpper(s.mark(scheme, value))
	}
	s.minted[value] = true
	return value
}

// characteristics are the words in which sex, smoking and ethnic group are stated.
var characteristics = strings.Fields(`m f o male female other yes no unknown declined altered unaltered
	aboriginal african alaska alaskan american and arab asian black caribbean caucasian chinese east eastern european
	hawaiian hispanic indian indigenous islander japanese korean latina latino maori middle mixed multiple native non not
	or pacific south strait torres white`)

// isKnownForm keeps a note that was typed into the wrong field from passing as a time or a characteristic.
func isKnownForm(e *dicom.Element) bool {
	if e.Tag.Group() != patientGroup {
		return !slices.ContainsFunc(e.Texts(), func(value string) bool { return !isTimeAndOffset(value, len(dateLayout)) })
	}
	words := strings.FieldsFunc(strings.ToLower(e.Text()), func(r rune) bool { return strings.ContainsRune(` ,-/\`, r) })
	return !slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(characteristics, word) })
}

var dummies = map[dicom.VR]string{
	dicom.DA: "19000101", dicom.DT: "19000101000000", dicom.TM: "000000", dicom.AS: "000D",
	dicom.DS: "0", dicom.IS: "0", dicom.UR: "about:blank", dicom.PN: dummyText + "^",
}

func dummyFor(vr dicom.VR) string { return cmp.Or(dummies[vr], dummyText) }

func setDummy(e *dicom.Element) {
	switch {
	case e.VR.IsText():
		mapValues(e, func(string) (string, bool) { return dummyFor(e.VR), true })
	case e.VR.IsBinary():
		*e = dicom.Element{Tag: e.Tag, VR: e.VR, Value: make([]byte, 8)}
	default:
		e.Value = make([]byte, len(e.Value))
	}
}
