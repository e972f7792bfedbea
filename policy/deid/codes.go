package deid

import (
	"slices"

	"github.com/ringfence/ringfence/rings"
)

// The enumerations of a trace. A stored trace holds their numbers, so add only at the end.

type scope uint8

const (
	scopeStudy scope = iota
	scopeSeries
	scopeInstance
	scopePixels
)

var scopeNames = []string{"STUDY", "SERIES", "INSTANCE", "PIXEL_REGION"}

type outcome uint8

const (
	removed outcome = iota
	replaced
	masked
	retained
	shifted
	hashed
)

var outcomeNames = []string{"REMOVED", "REPLACED", "MASKED", "RETAINED", "SHIFTED", "HASHED"}

type targetType uint8

const (
	targetTag targetType = iota
	targetPrivateGroup
	targetPixels
	targetUID
	targetDate
)

var targetTypeNames = []string{"TAG", "PRIVATE_TAG_GROUP", "PIXEL_REGION", "UID", "DATE_VALUE"}

type cause uint8

const (
	hipaaName cause = iota
	hipaaGeographic
	hipaaDate
	hipaaPhone
	hipaaRecordNumber
	hipaaHealthPlan
	hipaaAccount
	hipaaLicense
	hipaaDevice
	hipaaURL
	hipaaIP
	hipaaPhoto
	hipaaUniqueID
	oaicInstitution
	oaicStaff
	oaicReferring
	privateTag
	uidRemap
	dateShift
	modalityRule
	foiStaff
	foiPatientData
	foiUID
	foiCustody
	userRetained
	userCorrection
	profileRepair
	profileResearch
	profileFOILegal
	profileFOIPatient
	profileAUStrict
	profileSafeHarbor
	whitelisted
	acquisitionParameter
	diagnostic
	textDetected
	staticRegion
	userMask
	hipaaFax
	hipaaEmail
	hipaaSSN
	hipaaVehicle
	hipaaBiometric
)

var causeNames = []string{
	"HIPAA_18_NAME", "HIPAA_18_GEOGRAPHIC", "HIPAA_18_DATE", "HIPAA_18_PHONE", "HIPAA_18_MRN",
	"HIPAA_18_HEALTH_PLAN", "HIPAA_18_ACCOUNT", "HIPAA_18_LICENSE", "HIPAA_18_DEVICE", "HIPAA_18_URL",
	"HIPAA_18_IP", "HIPAA_18_PHOTO", "HIPAA_18_UNIQUE_ID",
	"OAIC_APP11_INSTITUTION", "OAIC_APP11_STAFF_NAME", "OAIC_APP11_REFERRING_PHYSICIAN",
	"DICOM_PS315_PRIVATE_TAG", "DICOM_PS315_UID_REMAP", "DICOM_PS315_DATE_SHIFT", "BURNED_IN_MODALITY_RULE",
	"FOI_STAFF_REDACTION", "FOI_PRESERVE_PATIENT_DATA", "FOI_PRESERVE_UID", "FOI_CHAIN_OF_CUSTODY",
	"USER_OVERRIDE_RETAINED", "USER_CLINICAL_CORRECTION",
	"PROFILE_INTERNAL_REPAIR", "PROFILE_RESEARCH_DEID", "PROFILE_FOI_LEGAL", "PROFILE_FOI_PATIENT",
	"PROFILE_AU_STRICT_OAIC", "PROFILE_US_RESEARCH_SAFE_HARBOR",
	"SYSTEM_WHITELIST_RETAINED", "SYSTEM_ML_PARAMETER_RETAINED", "SYSTEM_DIAGNOSTIC_PRESERVED",
	"BURNED_IN_TEXT_DETECTED", "BURNED_IN_STATIC_REGION", "USER_MASK_REGION_SELECTED",
	"HIPAA_18_FAX", "HIPAA_18_EMAIL", "HIPAA_18_SSN", "HIPAA_18_VEHICLE", "HIPAA_18_BIOMETRIC",
}

type source uint8

const (
	fromSafeHarbor source = iota
	fromOAIC
	fromPS315
	fromFOILegal
	fromFOIPatient
	fromRepair
	fromResearch
	fromAUStrict
	fromUserPixels
	fromUser
	fromModality
	fromWhitelist
)

var sourceNames = []string{
	"HIPAA_SAFE_HARBOR", "OAIC_APP11", "DICOM_PS315", "FOI_LEGAL_PROFILE", "FOI_PATIENT_PROFILE",
	"INTERNAL_REPAIR_PROFILE", "US_RESEARCH_PROFILE", "AU_STRICT_PROFILE", "USER_MASK_INPUT",
	"USER_CLINICAL_INPUT", "MODALITY_SAFETY_PROTOCOL", "WHITELIST_POLICY",
}

// A pixelRule says what found a mask, or what cast doubt on a whole image.
type pixelRule uint8

var pixelRuleNames = []string{
	"", "drawn", "device_profile", "outside_regions", "strokes", "still", "tesseract",
	"embedded_document", "burned_in_annotation", "ultrasound", "photo", "secondary_capture", "other_modality", "unknown_class",
	"audio", "embedded_overlay", "opaque_stream", "head_volume", "face_photo", "face_unchecked",
	"text_found", "unscreened", "barcode", "slide_label", "measurement", "deface_unsure", "defaced",
}

func pixelRuleOf(name rings.Code) pixelRule {
	return pixelRule(max(0, slices.Index(pixelRuleNames, string(name))))
}

// grounds say why a decision was made, and on whose rule.
type grounds struct {
	cause  cause
	source source
}
