package deid

import (
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
)

// optionTable has each option's name in a profile file, and its code in PS3.16 CID 7050.
var optionTable = []struct {
	option              ps315.Options
	name, code, meaning string
}{
	{ps315.CleanGraphics, "clean-graphics", "113103", "Clean Graphics Option"},
	{ps315.CleanStructuredContent, "clean-structured-content", "113104", "Clean Structured Content Option"},
	{ps315.CleanDescriptors, "clean-descriptors", "113105", "Clean Descriptors Option"},
	{ps315.RetainFullDates, "retain-full-dates", "113106", "Retain Longitudinal Temporal Information Full Dates Option"},
	{ps315.RetainModifiedDates, "retain-modified-dates", "113107", "Retain Longitudinal Temporal Information Modified Dates Option"},
	{ps315.RetainPatientCharacteristics, "retain-patient-characteristics", "113108", "Retain Patient Characteristics Option"},
	{ps315.RetainDeviceIdentity, "retain-device-identity", "113109", "Retain Device Identity Option"},
	{ps315.RetainUIDs, "retain-uids", "113110", "Retain UIDs Option"},
	{ps315.RetainSafePrivate, "retain-safe-private", "113111", "Retain Safe Private Option"},
	{ps315.RetainInstitutionIdentity, "retain-institution-identity", "113112", "Retain Institution Identity Option"},
}

// stamp adds what the output must have, and records how it was made.
func (s *scrubber) stamp() {
	data, p := s.file.Data, s.Profile
	for _, t := range p.additions {
		s.addIfAbsent(t, *p.rules[t].replacement)
	}
	if p.purpose == hideNobody {
		return
	}
	method := []string{"Ringfence " + p.name}
	switch {
	case s.HeaderOnly:
	case s.searched:
		method = append(method, "Burned-in text searched for and masked")
		data.SetText(tag.BurnedInAnnotation, "NO")
	case s.risk != "" || s.Pixels == PixelsKeep && data.PixelElement() != nil:
		method = append(method, "Pixel data released without inspection")
	}
	if len(s.masked) > 0 && len(s.Masks) > 0 {
		method = append(method, "Regions masked by the operator")
	}
	if p.reports {
		method = append(method, "Names, dates, places and numbers replaced in reports")
	}
	s.addMethod(method...)
	if p.purpose == hideEveryone || data.Text(tag.PatientIdentityRemoved) != "YES" {
		data.SetText(tag.PatientIdentityRemoved, "NO")
	}
	if p.purpose != hideEveryone {
		return
	}
	s.completePatient()
	dates := "REMOVED"
	if p.options.Has(ps315.RetainModifiedDates) {
		dates = "MODIFIED"
	}
	// Full dates are as true as they were, which an earlier tool may have had a say in.
	if !p.options.Has(ps315.RetainFullDates) {
		data.SetText(tag.LongitudinalTemporalInformationModified, dates)
	} else if !data.Has(tag.LongitudinalTemporalInformationModified) {
		data.SetText(tag.LongitudinalTemporalInformationModified, "UNMODIFIED")
	}
	if !p.namesPatient {
		data.SetText(tag.PatientIdentityRemoved, "YES")
		s.addMethodCodes(s.methodCodes()...)
	}
}

// addMethod adds to what an earlier de-identifier has recorded.
func (s *scrubber) addMethod(methods ...string) {
	recorded := slices.DeleteFunc(s.file.Data.Texts(tag.DeidentificationMethod), func(earlier string) bool {
		return earlier == "" || slices.Contains(methods, earlier)
	})
	s.file.Data.SetText(tag.DeidentificationMethod, append(recorded, methods...)...)
}

func (s *scrubber) addMethodCodes(codes ...*dicom.DataSet) {
	earlier := s.file.Data.Items(tag.DeidentificationMethodCodeSequence)
	codes = slices.DeleteFunc(codes, func(code *dicom.DataSet) bool {
		return slices.ContainsFunc(earlier, func(e *dicom.DataSet) bool { return e.Text(tag.CodeValue) == code.Text(tag.CodeValue) })
	})
	s.file.Data.SetItems(tag.DeidentificationMethodCodeSequence, slices.Concat(earlier, codes)...)
}

func (s *scrubber) completePatient() {
	data, rules := s.file.Data, s.Profile.rules
	for _, t := range []tag.Tag{tag.PatientName, tag.PatientID} {
		if rules[t].action == actPseudonym {
			s.addIfAbsent(t, dicom.Element{Tag: t, VR: rules[t].vr, Value: []byte(s.pseudonym)})
		}
	}
	// With the birth date gone, nothing else would give the age.
	if rules[tag.PatientAge].action == actCapAge && s.age.years >= 0 && data.Text(tag.PatientBirthDate) == "" {
		if s.age.years < infantYears && data.Text(tag.PatientAge) == formatAge(s.age.years) {
			data.Remove(tag.PatientAge) // whole years say little of an infant
		}
		s.addIfAbsent(tag.PatientAge, dicom.Element{Tag: tag.PatientAge, VR: dicom.AS, Value: []byte(s.age.stated)})
	}
}

func (s *scrubber) addIfAbsent(t tag.Tag, e dicom.Element) {
	if s.file.Data.Get(t).IsEmpty() {
		s.file.Data.Put(e)
		s.record(s.Profile.rules[t], replaced, &dicom.Element{Tag: t}, &e)
	}
}

func (s *scrubber) methodCodes() []*dicom.DataSet {
	codes := []*dicom.DataSet{methodCode("113100", "Basic Application Confidentiality Profile")}
	if s.searched && !s.HeaderOnly {
		codes = append(codes, methodCode("113101", "Clean Pixel Data Option"))
	}
	for _, o := range optionTable {
		if s.Profile.options.Has(o.option) || o.option == ps315.RetainSafePrivate && s.keptPrivate && len(s.Profile.private) == 0 {
			codes = append(codes, methodCode(o.code, o.meaning))
		}
	}
	return codes
}
