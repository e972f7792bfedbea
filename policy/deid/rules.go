package deid

import (
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
)

type action uint8

const (
	actRemove action = iota
	actKeep
	actEmpty
	actDummy
	actNewUID
	actClean
	actYear
	actShift
	actCapAge
	actPseudonym
	actReplace
	actKeepKnown
	actInterval
	actLocalCode
)

var actionNames = []string{"remove", "keep", "empty", "dummy", "new-uid", "clean", "year", "shift", "cap-age", "pseudonym", "replace", "keep-known", "interval", "local-code"}

type rule struct {
	action action
	// fallback is for a value that the action can make nothing of.
	fallback action
	grounds
	scope scope
	vr    dicom.VR
	// chosen marks a rule that the user wrote.
	chosen bool
	// replacement is what actReplace writes.
	replacement *dicom.Element
	text        textKind
	// typed marks an attribute that people write freely.
	typed bool
	// anonymous has a label get the dummy value that any other text gets, since it may be a person's.
	anonymous bool
	cost      cost
	// itsTime, of a date in a file, is the value of the time that goes with it. scheme is that of a local code.
	itsTime, scheme string
}

func (b base) ruleFor(a dicom.Attribute) rule {
	r := rule{scope: scopeOf(a), vr: a.VR, text: textKindOf(a), cost: costOf(a.Tag)}
	row, listed := ps315.Attribute(a.Tag)
	if !listed {
		row, listed = unlistedRow(a)
	}
	r.typed = listed && row.CleanedBy != 0 || isDescriptor(a) || r.text != descriptor
	switch {
	case b.purpose != hideEveryone:
		r.action, r.grounds = b.identifiedAction(a, row)
	case b.strict && slices.Contains(equipmentMake, a.Tag):
		r.action, r.grounds = actDummy, b.own
	case r.text == earlierMethod:
		r.action, r.fallback, r.grounds = actClean, actRemove, grounds{hipaaUniqueID, fromWhitelist}
	case listed:
		b.applyRow(&r, a, row)
	case isDescriptor(a):
		// Its type in the IOD is unknown, so it must keep some value.
		r.action, r.fallback, r.grounds = actClean, actDummy, grounds{hipaaUniqueID, fromWhitelist}
	case a.Tag.Group() == 0x0018 || a.Tag.Group() == 0x0020 || a.Tag.Group() == 0x0028:
		r.action, r.grounds = actKeep, grounds{acquisitionParameter, fromWhitelist}
	default:
		r.action, r.grounds = actKeep, grounds{whitelisted, fromWhitelist}
	}
	return r
}

// basicAction takes the last choice of a compound action, which is valid in every IOD.
func basicAction(row ps315.Row, vr dicom.VR) action {
	switch last := row.Basic[strings.LastIndexByte(row.Basic, '/')+1:]; {
	case last == "X":
		return actRemove
	case last == "Z":
		return actEmpty
	case vr == dicom.UI:
		return actNewUID
	case last == "U*":
		return actKeep // the UIDs inside the sequence have their own rules
	}
	return actDummy
}

func (b base) applyRow(r *rule, a dicom.Attribute, row ps315.Row) {
	r.action, r.grounds = basicAction(row, a.VR), b.groundsToHide(a)
	if needed, isNeeded := neededByAnIOD[a.Tag]; isNeeded {
		r.action = needed
	}
	r.fallback = r.action
	kept, cleaned := b.options.Has(row.KeptBy), b.options&row.CleanedBy
	switch {
	case a.Tag == tag.PatientName || a.Tag == tag.PatientID:
		r.action = actPseudonym
	case a.Tag == tag.PatientBirthDate && b.yearsOnly:
		r.action = actYear
	case cleaned.Has(ps315.RetainModifiedDates):
		b.modifyDate(r, a)
	case kept && a.VR == dicom.AS:
		r.action, r.cause = actCapAge, hipaaDate
	case kept && a.Tag.Group() == patientGroup && (a.VR == dicom.CS || a.VR == dicom.UR || isText(a.VR)):
		r.action, r.grounds = actKeepKnown, b.own
	case kept:
		r.action, r.grounds = actKeep, b.own
	case cleaned != 0 && (a.VR == dicom.SQ || isText(a.VR)):
		r.action, r.grounds = actClean, b.own
	case r.action == actKeep:
		r.grounds = grounds{whitelisted, fromPS315}
	}
}

func (b base) modifyDate(r *rule, a dicom.Attribute) {
	isDate := a.VR == dicom.DA || a.VR == dicom.DT
	switch {
	case b.yearsOnly && isStudyEvent(a):
		r.action = actInterval
	case isDate && b.yearsOnly:
		r.action = actYear
	case isDate:
		r.action, r.grounds = actShift, grounds{dateShift, fromPS315}
	case a.VR.IsText() && !b.yearsOnly:
		r.action, r.grounds = actKeepKnown, b.own // times of day are part of an interval
	}
}

func (b base) groundsToHide(a dicom.Attribute) grounds {
	switch {
	case a.VR == dicom.UI:
		return grounds{uidRemap, fromPS315}
	case b.strict && strings.HasPrefix(a.Keyword, "Referring"):
		return grounds{oaicReferring, fromOAIC}
	case b.strict && isStaff(a):
		return grounds{oaicStaff, fromOAIC}
	case b.strict && strings.Contains(a.Keyword, "Institution"):
		return grounds{oaicInstitution, fromOAIC}
	}
	return grounds{kindOfIdentifier(a), b.own.source}
}

// identifiedAction is for the profiles that keep the patient's identity.
func (b base) identifiedAction(a dicom.Attribute, row ps315.Row) (action, grounds) {
	newUIDs := !b.options.Has(ps315.RetainUIDs)
	switch {
	case a.Tag == tag.DigitalSignaturesSequence || a.Tag == tag.MACParametersSequence || a.Tag == tag.DataSetTrailingPadding:
		return actRemove, b.own // writing the file again breaks a signature
	case b.purpose == hideNobody:
		return actKeep, b.own
	case a.Tag == tag.EncryptedAttributesSequence:
		return actRemove, b.own
	case isStaff(a) && row.Basic != "":
		return basicAction(row, a.VR), grounds{foiStaff, b.own.source}
	case a.VR == dicom.UI && row.Basic != "" && newUIDs:
		return actNewUID, grounds{uidRemap, b.own.source}
	case a.Tag == tag.StudyInstanceUID || a.Tag == tag.SeriesInstanceUID || a.Tag == tag.SOPInstanceUID:
		return actKeep, grounds{foiCustody, b.own.source}
	case a.VR == dicom.UI && row.Basic != "":
		return actKeep, grounds{foiUID, b.own.source}
	case a.Tag.Group() == patientGroup:
		return actKeep, grounds{foiPatientData, b.own.source}
	}
	return actKeep, b.own
}
