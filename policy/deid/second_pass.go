package deid

import (
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/prose"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
	"github.com/ringfence/ringfence/policy/deid/internal/terms"
)

var (
	patientCodes = []tag.Tag{
		tag.PatientID, tag.OtherPatientIDs, tag.AccessionNumber, tag.AdmissionID, tag.MedicalRecordLocator,
		tag.PatientTelephoneNumbers, tag.PatientTelecomInformation, tag.PatientAddress, tag.InsurancePlanIdentification,
		tag.ClinicalTrialSubjectID,
	}
	visitDates      = []tag.Tag{tag.StudyDate, tag.SeriesDate, tag.AcquisitionDate, tag.ContentDate, tag.AdmittingDate, tag.AcquisitionDateTime}
	mainIdentifiers = []tag.Tag{tag.PatientName, tag.PatientID, tag.PatientBirthDate, tag.StudyInstanceUID, tag.SeriesInstanceUID, tag.SOPInstanceUID}
)

// A secondPass searches what the rules have left for the file's own identifiers.
// It goes by values and not by attributes, so it does not share the rules' blind spots.
type secondPass struct{ *scrubber }

// prepareSecondPass must be called before the rules change anything.
func (s *scrubber) prepareSecondPass() secondPass {
	pass := secondPass{s}
	// These go first, since the search takes only so many.
	for _, t := range mainIdentifiers {
		pass.add(s.file.Data.Get(t))
	}
	for e := range s.file.Data.All() {
		if !e.Tag.IsPrivate() && (e.VR == dicom.PN || e.Tag == tag.InstitutionName ||
			slices.Contains(patientCodes, e.Tag) || slices.Contains(visitDates, e.Tag)) {
			pass.add(e)
		}
	}
	return pass
}

// add makes the values of e something to search for, unless the profile means them to be seen.
func (p secondPass) add(e *dicom.Element) {
	if e.IsEmpty() {
		return
	}
	if r := p.Profile.rules[e.Tag]; r == nil || r.action == actKeep || r.action == actReplace && p.Profile.namesPatient {
		return
	}
	for _, value := range e.Texts() {
		switch e.VR {
		case dicom.PN:
			// An operator called "CT Tech" must not take every mention of CT along.
			p.hidden.AddName(value, func(word string) bool { return e.Tag.Group() != patientGroup && p.Profile.vocabulary.Knows(word) })
		case dicom.DA, dicom.DT:
			// The first of January is what a year alone is written as.
			if d, ok := parseDate(value); ok && d.digits == len(dateLayout) && d.day.YearDay() > 1 {
				p.hidden.AddDate(d.day)
			}
		default:
			if e.VR != dicom.UI || len(value) > len("1.2.840.10008.5.1.4") {
				p.hidden.AddCode(value)
			}
		}
	}
}

// inspect cleans each value in which it finds an identifier. It returns the tag of one that it cannot clean.
func (p secondPass) inspect(d *dicom.DataSet) (stuck tag.Tag, err error) {
	for i := range d.Elements {
		e := &d.Elements[i]
		for _, item := range e.Items {
			if stuck, err := p.inspect(item); stuck != 0 || err != nil {
				return stuck, err
			}
		}
		found, err := p.finds(e, d)
		switch {
		case err != nil:
			return 0, err
		case found && !p.isExempt(e) && !p.erase(e, d):
			return e.Tag, nil
		}
	}
	return 0, nil
}

func (p secondPass) finds(e *dicom.Element, holder *dicom.DataSet) (bool, error) {
	switch {
	case e.Tag == tag.PixelData:
		return p.findsInBulk(excessPixelData(holder))
	case len(e.Value) > 0 && p.rebuilt[&e.Value[0]]:
		return false, nil // its numbers were looked at one by one
	case e.VR == dicom.OB && e.Encapsulated == nil || e.VR == dicom.UN:
		return p.findsInBulk(e.Data())
	case !e.VR.IsText():
		return false, nil
	}
	return slices.ContainsFunc(e.Texts(), func(value string) bool { return p.findsInValue(value, e, holder) }), nil
}

func (p secondPass) findsInValue(value string, e *dicom.Element, holder *dicom.DataSet) bool {
	switch vr := e.VR; {
	case value == p.pseudonym || strings.TrimSuffix(value, "^") == dummyText:
		return false
	case (vr == dicom.UI || e.Tag.IsPrivate()) && p.minted[value], vr == dicom.UI && isWellKnown(value):
		return false
	case vr == dicom.TM && isClock(value):
		return false
	case (vr == dicom.DS || vr == dicom.IS) && strings.Trim(value, "0123456789+-.eE") == "":
		return p.hidden.IsNumber(value)
	case isText(vr) && p.Profile.purpose == hideEveryone && prose.KindsIn(value)&^prose.Biometric != 0 && !p.isStandard(value, e, holder):
		return true // anyone's address or number, and not only one that the file has elsewhere
	}
	return p.hidden.InText(value) && !p.isStandard(value, e, holder) && p.staysFound(value, e, holder)
}

func (p secondPass) findsInBulk(bulk dicom.Bulk) (bool, error) {
	const step, overlap = 256 << 10, 1 << 10
	if bulk.Length == 0 {
		return false, nil
	}
	buffer := make([]byte, min(bulk.Length, step+overlap))
	for offset := int64(0); offset < bulk.Length; offset += step {
		chunk := buffer[:min(int64(len(buffer)), bulk.Length-offset)]
		if _, err := io.ReadFull(bulk.Slice(offset, int64(len(chunk))).Open(), chunk); err != nil {
			return false, err
		}
		if p.hidden.InBinary(chunk, terms.Makers.Has) {
			return true, nil
		}
	}
	return false, nil
}

// isExempt reports whether e is meant to hold what was found in it.
func (p secondPass) isExempt(e *dicom.Element) bool {
	profile := p.Profile
	r := profile.rules[e.Tag]
	switch {
	case r == nil:
		return false
	case r.action == actReplace || r.action == actShift || r.action == actInterval:
		return true // one moved date may fall on another's original day
	case profile.purpose != hideEveryone:
		// The patient may share a name with one of the staff, and the clinic with its founder.
		return e.Tag.Group() == patientGroup || e.Tag == tag.InstitutionName
	case r.action == actKeepKnown:
		return true // it is made of known words alone, such as White
	case e.VR == dicom.DA || e.VR == dicom.DT || e.VR == dicom.PN:
		return r.action == actKeep && (r.chosen || e.VR != dicom.PN && profile.KeepsIdentity())
	case e.VR == dicom.UI:
		return r.chosen || profile.options.Has(ps315.RetainUIDs)
	}
	return r.chosen && slices.Contains(patientCodes, e.Tag)
}

// erase replaces a value, unless it is binary or the file would be unusable without it.
func (p secondPass) erase(e *dicom.Element, holder *dicom.DataSet) bool {
	before, r := *e, p.Profile.rules[e.Tag]
	switch {
	case !e.VR.IsText() || e.Tag == tag.SOPClassUID || e.Tag == tag.SpecificCharacterSet || e.Tag == tag.PhotometricInterpretation:
		return false
	case e.VR == dicom.UI:
		mapValues(e, p.newUID)
	default:
		mapValues(e, func(value string) (string, bool) {
			switch {
			case !p.findsInValue(value, &before, holder):
				return value, true
			case r != nil && r.text.staysApart():
				return p.labelFor(value, e.VR), true
			}
			return dummyFor(e.VR), true
		})
	}
	why := grounds{hipaaUniqueID, p.Profile.own.source}
	if p.Profile.purpose == hideStaff {
		why.cause = foiStaff
	}
	if p.record(&rule{scope: scopeInstance, vr: e.VR, grounds: why}, replaced, &before, e); r != nil {
		p.incur(r.cost)
	}
	return true
}
