package deid_test

import (
	"bytes"
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid"
)

var (
	philipsCreator, philipsB = tag.New(0x2001, 0x0010), tag.New(0x2001, 0x1003)
	collidingNames           = strings.Fields(`Philip Philips Ge Siemens Canon Hitachi Kodak Zeiss Medical Vida Force Prisma Packard Hewlett Syngo
		Hu Ep Se Sk Axial Prima Primary Norm Mosaic Hfs Iso Ir Mono Chrome Head Body Lung Flat Wedge Min Ml Gy Long Simpson White Dcm Ucum Spina Lens
		Smith Miller Lee King Young Wang Li Ng Wu Kim Park Nguyen Singh Müller García Rossi Dubois Kowalski Иванов 田中 김 Öztürk`)
)

// standardHeader has standard values of every kind, and no free text.
func standardHeader() *dicom.DataSet {
	measured := set().SetText(tag.NumericValue, "3").SetItems(tag.MeasurementUnitsCodeSequence, code("UCUM", "ml/min", "ml/min"))
	return scan().Remove(tag.StudyDescription).Remove(tag.SeriesDescription).SetText(tag.SpecificCharacterSet, "ISO_IR 192").
		SetText(tag.ImageType, "ORIGINAL", "PRIMARY", "AXIAL", "NORM", "MOSAIC").SetText(tag.RescaleType, "HU").SetText(tag.PatientPosition, "HFS").
		SetText(tag.ScanningSequence, "EP", "SE").SetText(tag.SequenceVariant, "SK").SetText(tag.SequenceName, "*ep_b1000").SetText(tag.EthnicGroup, "White").
		SetText(tag.Manufacturer, "Philips Medical Systems").SetText(tag.ManufacturerModelName, "MAGNETOM Vida").SetText(tag.SoftwareVersions, "syngo MR XA20").
		SetText(tag.DetectorManufacturerName, "GE MEDICAL SYSTEMS").SetText(tag.SecondaryCaptureDeviceManufacturer, "Canon Inc.").
		SetText(tag.ReceiveCoilName, "Body_18").SetText(tag.ConvolutionKernel, "LUNG").SetText(tag.FilterType, "WEDGE_2").
		SetBytes(tag.ICCProfile, []byte("Copyright (c) 1998 Hewlett-Packard Company")).
		Put(text(philipsCreator, dicom.LO, "Philips Imaging DD 001")).Put(dicom.Element{Tag: philipsB, VR: dicom.FL, Value: []byte{0, 0, 0x7A, 0x44}}).
		SetItems(tag.StructureSetROISequence, set().SetText(tag.ROIName, "SpinalCord"), set().SetText(tag.ROIName, "Lens_L"), set().SetText(tag.ROIName, "Lung_R")).
		SetItems(tag.ContentSequence,
			set().SetText(tag.ValueType, "NUM").SetItems(tag.ConceptNameCodeSequence, code("SCT", "103339001", "Long Axis")).SetItems(tag.MeasuredValueSequence, measured),
			contentItem("CODE", "121071", "Finding").SetItems(tag.ConceptCodeSequence, code("DCM", "125207", "Method of Disks, Biplane")))
}

func TestANameChangesNothingButFreeText(t *testing.T) {
	profiles := map[string]deid.Options{}
	for _, name := range []string{"basic", "safe-harbor", "research", "au-strict"} {
		options := under(t, name)
		options.Pixels = deid.PixelsKeep
		profiles[name] = options
	}
	check := func(fatalf func(string, ...any), profile, family, given string, whose tag.Tag) {
		neutral := scrub(t, standardHeader(), profiles[profile])
		named := standardHeader().SetText(whose, family+"^"+given)
		// The patient's id is the same, and so are the codes.
		if got := scrub(t, named, profiles[profile]); !bytes.Equal(got.raw, neutral.raw) {
			fatalf("under %s, %s %s changes the output, which is %s", profile, given, family, got.Status)
		}
		if whose != tag.PatientName {
			return
		}
		planted := scrub(t, named.SetText(tag.StudyDescription, "CT CHEST "+family).SetText(tag.ImageComments, given+" "+family+" moved").
			SetText(tag.SoftwareVersions, "set up for "+family), profiles[profile])
		for _, attribute := range []tag.Tag{tag.StudyDescription, tag.ImageComments, tag.SoftwareVersions} {
			if len(family) > 1 && strings.Contains(planted.Text(attribute), family) {
				fatalf("under %s, %s is left in %s", profile, family, dicom.Name(attribute))
			}
		}
	}
	for _, name := range collidingNames {
		check(t.Errorf, "research", name, "Wen", tag.PatientName)
	}
	rapid.Check(t, func(rt *rapid.T) {
		names := rapid.SampledFrom(collidingNames)
		check(rt.Fatalf, rapid.SampledFrom(slices.Sorted(maps.Keys(profiles))).Draw(rt, "profile"), names.Draw(rt, "family"), names.Draw(rt, "given"),
			rapid.SampledFrom([]tag.Tag{tag.PatientName, tag.ReferringPhysicianName, tag.OperatorsName}).Draw(rt, "whose"))
	})
}

func TestANumberThatIsAlsoStandardHoldsNothing(t *testing.T) {
	for _, id := range []string{"2022", "121071", "1500"} {
		data := standardHeader().SetText(tag.SpecificCharacterSet, "", "ISO 2022 IR 87").SetText(tag.PatientID, id).SetText(tag.InstitutionName, "Philips Medical Systems").
			SetItems(tag.ContentTemplateSequence, set().SetText(tag.MappingResource, "DCMR").SetText(tag.TemplateIdentifier, "1500"))
		out := scrub(t, data, under(t, "research"))
		expect(t, out.DataSet, values{tag.SpecificCharacterSet: `\ISO 2022 IR 87`, tag.Manufacturer: "Philips Medical Systems"})
		expect(t, out.Item(tag.ContentTemplateSequence), values{tag.TemplateIdentifier: "1500"})
		expect(t, out.Items(tag.ContentSequence)[1].Item(tag.ConceptNameCodeSequence), values{tag.CodeValue: "121071"})
	}
}

func TestStandardCodesStayAndLocalOnesStayApart(t *testing.T) {
	meanings := map[[3]string]string{
		{"LN", "11820-8", "Biparietal Diameter"}: "", {"UCUM", "{SUVbw}g/ml", "Standardized Uptake Value body weight"}: "", {"UCUM", "mm2", "square millimeter"}: "",
		{"I10", "C81.9", "Hodgkin lymphoma, unspecified"}: "", {"RADLEX", "RID50139", "Lung-RADS 4A"}: "",
		{"DCM", "121071", "Finding of Jane Roe"}: "[NAME]", {"DCM", "121071", "Read by Zedekiah on 3 May 2021"}: "Read by [NAME] on [DATE]",
	}
	for _, name := range []string{"basic", "safe-harbor", "research", "au-strict"} {
		for c, want := range meanings {
			out := scrub(t, scan().SetItems(tag.ContentSequence, set().SetItems(tag.ConceptNameCodeSequence, code(c[0], c[1], c[2]))), under(t, name))
			got := out.Item(tag.ContentSequence).Item(tag.ConceptNameCodeSequence)
			if expect(t, got, values{tag.CodingSchemeDesignator: c[0], tag.CodeValue: c[1]}); !strings.HasSuffix(got.Text(tag.CodeMeaning), cmp.Or(want, c[2])) {
				t.Errorf("%s: %q became %q", name, c[2], got.Text(tag.CodeMeaning)) //phicheck:allow made-up values
			}
		}
		local := func(value, meaning string) *dicom.DataSet {
			return set().SetItems(tag.ConceptNameCodeSequence, code("99EASTGATE", value, meaning))
		}
		out := scrub(t, scan().SetItems(tag.ContentSequence, local("EG1", "Zork A"), local("EG2", "Zork B"), local("EG1", "Zork A")).
			SetItems(tag.SegmentSequence, set().SetText(tag.SegmentLabel, "liver zork"), set().SetText(tag.SegmentLabel, "liver zorp")).
			SetItems(tag.CodingSchemeIdentificationSequence, set().SetText(tag.CodingSchemeDesignator, "99EASTGATE").SetText(tag.CodingSchemeUID, "1.2.3.66012").
				SetText(tag.CodingSchemeName, "Eastgate codes").SetText(tag.CodingSchemeResponsibleOrganization, "Eastgate Imaging")), under(t, name))
		var codes []*dicom.DataSet
		for _, item := range out.Items(tag.ContentSequence) {
			codes = append(codes, item.Item(tag.ConceptNameCodeSequence))
		}
		for _, part := range []tag.Tag{tag.CodeValue, tag.CodeMeaning} {
			if codes[0].Text(part) == codes[1].Text(part) || codes[0].Text(part) != codes[2].Text(part) {
				t.Errorf("%s: local codes are told apart wrongly by %s", name, dicom.Name(part)) //phicheck:allow a keyword
			}
		}
		segments := out.Items(tag.SegmentSequence)
		expect(t, out.Item(tag.CodingSchemeIdentificationSequence), values{tag.CodingSchemeDesignator: codes[0].Text(tag.CodingSchemeDesignator)})
		if regexp.MustCompile(`(?i)eastgate|66012|zork|EG1`).Match(out.raw) || segments[0].Text(tag.SegmentLabel) == segments[1].Text(tag.SegmentLabel) {
			t.Errorf("%s: the site is named, or two labels have become one", name)
		}
	}
}

func TestCleanedTextFitsItsVR(t *testing.T) {
	out := scrub(t, scan().SetText(tag.StudyDescription, strings.Repeat("ct zq ", 10)+"ct").SetText(tag.RTPlanLabel, "Prostate Zork 12").
		SetText(tag.ContentLabel, "ZORK_LIVER"), under(t, "research"))
	expect(t, out.DataSet, values{tag.StudyDescription: strings.Repeat("ct * ", 10) + "ct"})
	if !regexp.MustCompile(`^\[\.\.\.] #[a-z]{8} LABEL_[A-Z]{8}$`).MatchString(out.Text(tag.RTPlanLabel) + " " + out.Text(tag.ContentLabel)) {
		t.Error("a label is too long, or has characters that its VR forbids")
	}
}

const reportsProfile = "extends = 'research'\noptions = ['clean-reports']\n"

func TestReportsKeepTheirSentences(t *testing.T) {
	report := scan().SetItems(tag.ContentSequence, contentItem("TEXT", "121071", "Finding").
		SetText(tag.TextValue, "Jane Roe's mother had a 12 mm lesion, seen on 3 May 2021. It has resolved, says Dr Doe."))
	out := scrub(t, report, under(t, profileFile(t, reportsProfile)))
	expect(t, out.Item(tag.ContentSequence), values{tag.TextValue: "[NAME]'s mother had a 12 mm lesion, seen on [DATE]. It has resolved, says Dr [NAME]."})
	if len(out.Costs) > 0 || !slices.Contains(scrub(t, report, under(t, "research")).Costs, "no_report_text") {
		t.Error("the cost to reports is misstated")
	}
}

func TestNoProfileForRing2KeepsABoneDensityReport(t *testing.T) {
	data := scan().SetText(tag.ImageComments, `<DXA_RESULTS><TREND><EXAM date="2019-02-03"><BMD units="g/cm2">1.1</BMD></EXAM></TREND></DXA_RESULTS>`).
		Put(text(tag.New(0x19, 0x10), dicom.LO, "HOLOGIC")).Put(text(tag.New(0x19, 0x1000), dicom.UT, `ResultsTable1[ 1][ 0] = "02/03/2019";`))
	for _, profile := range []string{"extends = 'research'", reportsProfile, reportsProfile + `keep = ['ImageComments', '(0019,"HOLOGIC",00)']`} {
		expect(t, scrub(t, data, under(t, profileFile(t, profile))).DataSet, values{tag.ImageComments: absent, tag.New(0x19, 0x1000): absent})
	}
}

func TestKindsWithoutAnAttributeHaveTheirReasonCodes(t *testing.T) {
	out := scrub(t, scan().SetText(tag.PatientTelecomInformation, "zed@example.org").SetText(tag.OtherPatientIDs, "078-05-1120").
		SetText(tag.PatientTelephoneNumbers, "fax 555 0142").SetText(tag.ImageComments, "CT after crash, licence plate ABC 123").
		SetText(tag.PatientComments, "fingerprint 88").SetText(tag.SoftwareVersions, "ask tech@example.org"), under(t, "research"))
	for target, reason := range map[string]string{
		"PatientTelecomInformation": "EMAIL", "OtherPatientIDs": "SSN", "PatientTelephoneNumbers": "FAX", "ImageComments": "VEHICLE",
		"PatientComments": "BIOMETRIC", "SoftwareVersions": "EMAIL",
	} {
		if !out.decided(target, "", "HIPAA_18_"+reason) {
			t.Errorf("%s is not traced as %s", target, reason)
		}
	}
}

func TestAnEarlierRecordIsAddedTo(t *testing.T) {
	earlier := scan().SetText(tag.PatientIdentityRemoved, "YES").
		SetText(tag.DeidentificationMethod, "reface 1.0", "Zorkmid v2.1 per DICOM PS 3.15", "by Zedekiah Quill, 2019-02-03").
		SetItems(tag.DeidentificationMethodCodeSequence, code("DCM", "113100", "Basic Application Confidentiality Profile"), code("DCM", "113101", "Clean Pixel Data Option"))
	once := scrub(t, earlier, under(t, "basic"))
	for _, out := range []scrubbed{once, scrubBytes(t, once.raw, under(t, "basic"))} {
		expect(t, out.DataSet, values{tag.DeidentificationMethod: `reface 1.0\Zorkmid v2.1 per DICOM PS 3.15\by [NAME], [DATE]\Ringfence basic`})
		if codes := out.Items(tag.DeidentificationMethodCodeSequence); len(codes) != 2 || codes[1].Text(tag.CodeValue) != "113101" {
			t.Errorf("%d method codes", len(codes))
		}
	}
	expect(t, scrubBytes(t, once.raw, under(t, "foi-legal")).DataSet,
		values{tag.PatientIdentityRemoved: "YES", tag.DeidentificationMethod: once.Text(tag.DeidentificationMethod) + `\Ringfence foi-legal`})
}
