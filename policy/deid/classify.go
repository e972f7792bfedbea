package deid

import (
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
)

const patientGroup = 0x0010

// What Table E.1-1 leaves out, and no rule by VR would catch.
var (
	alsoRemoved = []tag.Tag{
		tag.PatientBirthDateInAlternativeCalendar, tag.PatientDeathDateInAlternativeCalendar, tag.PatientAlternativeCalendar,
		tag.IssuerOfPatientIDQualifiersSequence, tag.IssuerOfAccessionNumberSequence, tag.EncryptedAttributesSequence,
		tag.MACParametersSequence, tag.PrivateDataElementCharacteristicsSequence, tag.NTPSourceAddress,
		tag.PlacerOrderNumberProcedure, tag.FillerOrderNumberProcedure, tag.PlacerOrderNumberImagingServiceRequestRetired,
		tag.FillerOrderNumberImagingServiceRequestRetired, tag.StorageMediaFileSetID, tag.RecordKey, tag.PriorRecordKey,
		tag.ObjectBinaryIdentifierTrial, tag.ObjectDirectoryBinaryIdentifierTrial, tag.EncryptedContent, tag.Signature,
		tag.AuthorizationEquipmentCertificationNumber, tag.ImageID, tag.Reference, tag.ComponentWelderIDs,
		tag.ResponsiblePersonRole, // which may be present only with a name
	}
	alsoDummied = []tag.Tag{
		tag.BreedRegistrationNumber, tag.StrainStockNumber, tag.LocalNamespaceEntityID, tag.UniversalEntityID,
		tag.HL7InstanceIdentifier, tag.ProductLotIdentifier, tag.ProductPackageIdentifier, tag.HangingProtocolCreator,
		tag.HangingProtocolUserGroupName, tag.ContactDisplayName, tag.OwnerID, tag.BoardingPassID, tag.ItineraryID,
		tag.CarrierID, tag.AssignedLocation, tag.AssessmentSetID, tag.PrintJobID,
	}
	deviceNames = []tag.Tag{
		tag.DeviceID, tag.GridID, tag.RadiationMachineName, tag.PrinterName, tag.TimeSource, tag.TransducerData,
		tag.SubstanceAdministrationDeviceID,
	}
	// typedNames are typed by an operator, though their keywords do not say so.
	typedNames = []tag.Tag{
		tag.BeamName, tag.RTImageName, tag.StageName, tag.ViewName, tag.AcquisitionProtocolName, tag.ProtocolElementName,
		tag.HangingProtocolName, tag.ApplicationSetupName, tag.BlockName, tag.TreatmentProtocols, tag.ContentLabel,
	}
	// structuredText has a syntax or a meaning that software depends on.
	structuredText = []tag.Tag{
		tag.LongCodeValue, tag.URNCodeValue, tag.CodingSchemeURL, tag.CodingSchemeName, tag.CodingSchemeExternalID,
		tag.ImageDisplayFormat, tag.FractionPattern, tag.IntendedStartDayOfWeek, tag.ConceptualVolumeCombinationExpression,
		tag.EXIFVersion, tag.GridAbsorbingMaterial, tag.GridSpacingMaterial, tag.LUTLabel,
	}
	equipmentMake = []tag.Tag{
		tag.Manufacturer, tag.ManufacturerModelName, tag.ManufacturerModelVersion, tag.SoftwareVersions,
		tag.DetectorManufacturerName, tag.DetectorManufacturerModelName, tag.SecondaryCaptureDeviceManufacturer,
		tag.SecondaryCaptureDeviceManufacturerModelName, tag.SecondaryCaptureDeviceSoftwareVersions,
	}
)

// neededByAnIOD are what Table E.1-1 removes or empties, though some module cannot do without them.
var neededByAnIOD = map[tag.Tag]action{
	tag.PresentationCreationDate: actDummy, tag.PresentationCreationTime: actDummy,
	tag.ClinicalTrialProtocolEthicsCommitteeApprovalNumber: actDummy, tag.RequestedProcedureID: actDummy,
	tag.RadiopharmaceuticalStartDateTime: actDummy, tag.SpecimenAccessionNumber: actDummy, tag.SlideIdentifier: actEmpty, tag.SourceManufacturer: actEmpty,
}

// unlistedRow returns the row that Table E.1-1 would have for an attribute that it leaves out.
func unlistedRow(a dicom.Attribute) (ps315.Row, bool) {
	switch {
	case a.Tag.Group() < 0x0008 || a.Tag.IsOverlay() || a.Tag.IsCurve() || slices.Contains(alsoRemoved, a.Tag):
		return ps315.Row{Basic: "X"}, true
	case slices.Contains(structuredText, a.Tag):
		return ps315.Row{}, false
	case slices.Contains(deviceNames, a.Tag):
		return ps315.Row{Basic: "D", KeptBy: ps315.RetainDeviceIdentity}, true
	case a.Tag == tag.TextValue:
		return ps315.Row{Basic: "D", CleanedBy: ps315.CleanDescriptors | ps315.CleanStructuredContent}, true
	case a.VR == dicom.PN || a.VR == dicom.AE || a.VR == dicom.UR || slices.Contains(alsoDummied, a.Tag):
		return ps315.Row{Basic: "D"}, true
	case a.VR == dicom.DA || a.VR == dicom.DT || a.VR == dicom.TM:
		return ps315.Row{Basic: "D", KeptBy: ps315.RetainFullDates, CleanedBy: ps315.RetainModifiedDates}, true
	case a.VR == dicom.UI && !containsAny(a.Keyword, "SOPClass", "TransferSyntax", "CodingScheme", "ContextUID", "MappingResource"):
		return ps315.Row{Basic: "U", KeptBy: ps315.RetainUIDs}, true
	}
	return ps315.Row{}, false
}

// isText reports whether a value can be any words at all.
func isText(vr dicom.VR) bool { return vr == dicom.LO || vr == dicom.SH || isLongText(vr) }

func isLongText(vr dicom.VR) bool {
	return vr == dicom.LT || vr == dicom.ST || vr == dicom.UT || vr == dicom.UC
}

// isDescriptor reports whether people type the value of an attribute that Table E.1-1 leaves out.
func isDescriptor(a dicom.Attribute) bool {
	return slices.Contains(typedNames, a.Tag) || isText(a.VR) && !slices.Contains(structuredText, a.Tag) &&
		(isLongText(a.VR) || containsAny(a.Keyword, "Description", "Comment", "Notes", "Text", "Label"))
}

// isStaff reports whether an attribute identifies someone other than the patient and the patient's family.
func isStaff(a dicom.Attribute) bool {
	switch {
	case a.Tag.Group() == patientGroup:
		return false
	case a.VR == dicom.PN:
		return true
	case a.VR == dicom.SQ:
		return containsAny(a.Keyword, "Physician", "Operator", "Performers", "Recipients", "AuthorObserver", "Participant",
			"ObserverIdentification", "PersonIdentification", "CreatorIdentification", "ROICreator", "ROIInterpreter", "Approver")
	}
	return containsAny(a.Keyword, "ReferringPhysician", "PersonAddress", "PersonTele", "OrderCallback", "CameraOwner", "ContactDisplay")
}

var identifierKinds = []struct {
	cause    cause
	keywords []string
}{
	{hipaaDate, []string{"Date", "Timezone", "Timestamp", "PatientAge"}},
	{hipaaPhone, []string{"Telephone", "Phone", "Telecom"}},
	{hipaaIP, []string{"NTPSource", "NetworkID"}},
	{hipaaGeographic, []string{"Address", "GPS", "Residence", "Location", "Institution"}},
	{hipaaVehicle, []string{"CarrierID", "BoardingPass", "Itinerary"}},
	{hipaaHealthPlan, []string{"Insurance"}},
	{hipaaRecordNumber, []string{"PatientID", "MedicalRecord", "Accession", "StudyID", "SubjectID"}},
	{hipaaAccount, []string{"AdmissionID", "EpisodeID", "OrderNumber"}},
	{hipaaLicense, []string{"Certific", "ApprovalNumber"}},
	{hipaaPhoto, []string{"Photo", "Icon"}},
	{hipaaName, []string{"Physician", "Operator", "Observer", "Person", "NameToUse", "OwnerName"}},
	{hipaaDevice, []string{"Serial", "Device", "Station", "Detector", "UDI", "Machine", "PlateID", "CassetteID", "GantryID", "GeneratorID"}},
}

// kindOfIdentifier returns the Safe Harbor category under which an attribute is hidden.
func kindOfIdentifier(a dicom.Attribute) cause {
	switch a.VR {
	case dicom.PN:
		return hipaaName
	case dicom.DA, dicom.DT, dicom.TM:
		return hipaaDate
	case dicom.UR:
		return hipaaURL
	case dicom.AE:
		return hipaaDevice
	default:
		for _, kind := range identifierKinds {
			if containsAny(a.Keyword, kind.keywords...) {
				return kind.cause
			}
		}
		return hipaaUniqueID
	}
}

func scopeOf(a dicom.Attribute) scope {
	switch group := a.Tag.Group(); {
	case group == patientGroup || group == 0x0012 || group == 0x0032 || group == 0x0038 ||
		hasPrefix(a.Keyword, "Study", "Accession", "ReferringPhysician", "PhysiciansOfRecord", "NameOfPhysicians", "Admitting"):
		return scopeStudy
	case hasPrefix(a.Keyword, "Series", "Institution", "Station", "Operator", "Perform", "Request", "Protocol", "Modality",
		"Manufacturer", "DeviceSerial", "FrameOfReference", "ContrastBolus", "Timezone"):
		return scopeSeries
	}
	return scopeInstance
}

func hasPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}
