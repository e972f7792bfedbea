package deid_test

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func with(base, changes values) values {
	merged := maps.Clone(base)
	maps.Copy(merged, changes)
	return merged
}

func TestWhatEachProfileKeepsAndRemoves(t *testing.T) {
	basic := values{
		tag.PatientName: changed, tag.PatientID: changed, tag.PatientBirthDate: "", tag.PatientSex: "", tag.PatientAge: absent,
		tag.PatientWeight: absent, tag.PatientAddress: absent, tag.AccessionNumber: "", tag.StudyDate: "", tag.StudyTime: "",
		tag.StudyDescription: absent, tag.ReferringPhysicianName: "", tag.OperatorsName: dummy + "^", tag.InstitutionName: dummy,
		tag.DeviceSerialNumber: dummy, tag.StudyInstanceUID: changed, tag.SOPInstanceUID: changed, tag.Manufacturer: "Acme",
		tag.KVP: "120", tag.Modality: "CT", safeCreator: absent, safeFactor: absent, unsafeNote: absent, unknownTag: absent,
		tag.PatientIdentityRemoved: "YES", tag.LongitudinalTemporalInformationModified: "REMOVED",
	}
	characteristics := with(basic, values{
		tag.PatientSex: "F", tag.PatientAge: "044Y", tag.PatientWeight: "70", tag.LongitudinalTemporalInformationModified: "MODIFIED",
	})
	untouched := values{tag.PatientIdentityRemoved: absent}
	for e := range scan().All() {
		untouched[e.Tag] = e.Text()
	}
	foi := with(untouched, values{
		tag.ReferringPhysicianName: "", tag.OperatorsName: dummy + "^", tag.PatientIdentityRemoved: "NO",
		safeCreator: absent, safeFactor: absent, unsafeNote: absent, unknownTag: absent,
	})
	cases := map[string]struct {
		want     values
		codes    string
		decision [3]string
	}{
		"basic": {basic, "113100", [3]string{"PatientName", "REPLACED", "HIPAA_18_NAME"}},
		"safe-harbor": {with(characteristics, values{
			tag.PatientBirthDate: "19800101", tag.StudyDate: "20250101", tag.StudyTime: "120000", tag.SeriesDate: "20250103",
		}),
			"113100 113107 113108", [3]string{"StudyDate", "REPLACED", "HIPAA_18_DATE"}},
		"research": {with(characteristics, values{
			tag.StudyDate: changed, tag.StudyTime: "101112", tag.StudyDescription: "CT ABDOMEN W CONTRAST [...]",
			safeCreator: "Philips PET Private Group", safeFactor: "0.25",
		}), "113100 113104 113105 113107 113108 113111", [3]string{"StudyDate", "SHIFTED", "DICOM_PS315_DATE_SHIFT"}},
		"au-strict": {with(basic, values{tag.Manufacturer: dummy}),
			"113100", [3]string{"ReferringPhysicianName", "REMOVED", "OAIC_APP11_REFERRING_PHYSICIAN"}},
		"foi-legal": {foi, "", [3]string{"StudyInstanceUID", "RETAINED", "FOI_CHAIN_OF_CUSTODY"}},
		"foi-patient": {with(foi, values{tag.StudyInstanceUID: changed, tag.SeriesInstanceUID: changed, tag.SOPInstanceUID: changed}),
			"", [3]string{"OperatorsName", "REPLACED", "FOI_STAFF_REDACTION"}},
		"internal-repair": {untouched, "", [3]string{"PatientName", "RETAINED", "PROFILE_INTERNAL_REPAIR"}},
	}
	for _, name := range deid.Names() {
		t.Run(name, func(t *testing.T) {
			c, options := cases[name], under(t, name)
			out := scrub(t, scan(), options)
			expect(t, out.DataSet, c.want)
			var codes []string
			for _, item := range out.Items(tag.DeidentificationMethodCodeSequence) {
				codes = append(codes, item.Text(tag.CodeValue))
			}
			if identified := c.codes == ""; strings.Join(codes, " ") != c.codes ||
				options.Profile.KeepsIdentity() != identified || (out.Ring == rings.Local) != identified {
				t.Errorf("method codes %v, for %s", codes, out.Ring) //phicheck:allow constants of the standard
			}
			if !out.decided(c.decision[0], c.decision[1], c.decision[2]) {
				t.Errorf("the trace lacks %v", c.decision)
			}
			if !bytes.HasSuffix(out.raw, scan().Get(tag.PixelData).Value) {
				t.Error("the pixels changed")
			}
		})
	}
}

func TestTheDefaultIsSafeHarbor(t *testing.T) {
	if name := under(t, "").Profile.Name(); name != "safe-harbor" {
		t.Errorf("it is %s", name)
	}
	_, err := deid.Builtin("strict")
	for _, name := range deid.Names() {
		if !strings.Contains(fault.HintOf(err), name) {
			t.Errorf("the error for an unknown name does not offer %s", name)
		}
	}
}

const trialProfile = `
name = "trial-7"
extends = "basic"
options = ["clean-descriptors", "retain-institution-identity"]
keep = ["PatientWeight", '(7053,"Philips PET Private Group",FE)']
remove = ["(0018,0060)"]
vocabulary = ["Quillfeather"]

[[replace]]
attribute = "ClinicalTrialSponsorName"
value = "Example Trust"
`

func TestAFileExtendsAProfile(t *testing.T) {
	options := under(t, profileFile(t, trialProfile))
	out := scrub(t, scan(), options)
	expect(t, out.DataSet, values{
		tag.StudyDescription: "CT ABDOMEN W CONTRAST Quillfeather [...]", tag.InstitutionName: "Example Clinic", tag.PatientWeight: "70",
		unsafeNote: "a note", safeFactor: absent, tag.KVP: absent, tag.ClinicalTrialSponsorName: "Example Trust",
		tag.PatientName: changed, tag.DeidentificationMethod: "Ringfence trial-7", tag.PatientIdentityRemoved: "YES",
	})
	if !out.decided("PatientWeight", "RETAINED", "USER_OVERRIDE_RETAINED") || out.Ring != rings.Features {
		t.Error("the keep rule is not traced, or is taken to keep identity")
	}
	var rules strings.Builder
	if err := options.Profile.WriteRules(&rules, false); err != nil {
		t.Fatal(err)
	}
	shown := strings.Join(strings.Fields(rules.String()), " ")
	for _, want := range []string{"KVP DS remove", "StudyDescription LO clean", `(7053,xxFE) "Philips PET Private Group" keep`} {
		if !strings.Contains(shown, want) {
			t.Errorf("the rules lack %q", want)
		}
	}
}

func TestKeepingAnIdentifierKeepsTheOutputInRing1(t *testing.T) {
	for rule, want := range map[string]values{
		`keep = ["PatientName"]`:               {tag.PatientName: "Roe^Jane", tag.PatientIdentityRemoved: "NO"},
		`keep = ["AccessionNumber"]`:           {tag.AccessionNumber: "ACC90817"},
		`keep = ["StudyDate"]`:                 {tag.StudyDate: "20250314"},
		`options = ["retain-full-dates"]`:      {tag.StudyDate: "20250314", tag.PatientBirthDate: ""},
		`options = ["retain-uids"]`:            {tag.SOPInstanceUID: scan().Text(tag.SOPInstanceUID)},
		`options = ["retain-device-identity"]`: {tag.DeviceSerialNumber: "SN55120"},
	} {
		out := scrub(t, scan(), under(t, profileFile(t, "extends = 'safe-harbor'\n"+rule)))
		if expect(t, out.DataSet, want); out.Ring != rings.Local {
			t.Errorf("%s: the output may go to %s", rule, out.Ring)
		}
	}
}

func TestMistakesInAProfileFileAreRefused(t *testing.T) {
	const basic = "extends = 'basic'\n"
	replace := func(attribute, value string) string {
		return basic + "[[replace]]\nattribute = '" + attribute + "'\nvalue = '" + value + "'"
	}
	for content, want := range map[string]rings.Code{
		"keep = ['KVP']":               "profile_extends",
		"extends = 'lenient'":          "unknown_profile",
		basic + "kep = ['KVP']":        "settings_unknown",
		basic + "name = 'safe-harbor'": "profile_name",
		basic + "options = ['all']":    "profile_option",
		basic + "options = ['retain-full-dates', 'retain-modified-dates']": "profile_dates",
		"extends = 'foi-legal'\noptions = ['retain-uids']":                 "profile_options",
		basic + "keep = ['PatientsWeight']":                                "profile_attribute",
		basic + "keep = ['KVP']\nremove = ['00180060']":                    "profile_conflict",
		basic + "remove = ['PixelData']":                                   "profile_fixed",
		basic + "vocabulary = ['two words']":                               "profile_word",
		replace("StudyDate", "20250230"):                                   "profile_value",
		replace("PatientSex", "female"):                                    "profile_value",
		replace("PregnancyStatus", "70000"):                                "profile_value",
		replace("ContentSequence", "1"):                                    "profile_value",
	} {
		if _, err := deid.Load(profileFile(t, content)); fault.CodeOf(err) != want {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}

func TestAClinicalCorrection(t *testing.T) {
	options := under(t, "internal-repair")
	corrected, err := options.Profile.Replacing("PatientID", "MRN999")
	if err != nil {
		t.Fatal(err)
	}
	data := scan().SetItems(tag.OtherPatientIDsSequence, set().SetText(tag.PatientID, "ELSEWHERE1"))
	out := scrub(t, data, deid.Options{Profile: corrected, Key: testKey})
	expect(t, out.DataSet, values{tag.PatientID: "MRN999", tag.PatientName: "Roe^Jane"})
	expect(t, out.Item(tag.OtherPatientIDsSequence), values{tag.PatientID: "ELSEWHERE1"})
	if !out.decided("PatientID", "REPLACED", "USER_CLINICAL_CORRECTION") {
		t.Error("the correction is not traced")
	}
	expect(t, scrub(t, data, options).DataSet, values{tag.PatientID: "MRN471123"})
}

func TestFOIRemovesStaffFromFreeText(t *testing.T) {
	out := scrub(t, scan().SetText(tag.ImageComments, "ask Dr Doe").SetText(tag.SeriesDescription, "CT of Jane Roe"), under(t, "foi-patient"))
	expect(t, out.DataSet, values{tag.ImageComments: dummy, tag.SeriesDescription: "CT of Jane Roe"})
}

// The dictionary, and not the profile's own table, says what is a name, a date or free text.
func TestNoNameDateOrFreeTextSurvivesAtAnyDepth(t *testing.T) {
	markers := map[dicom.VR]string{
		dicom.PN: "Quillfeather", dicom.DA: "20170908", dicom.DT: "20170908101112", dicom.AE: "Quillfeather",
		dicom.LT: "Quillfeather", dicom.UT: "Quillfeather",
	}
	for _, name := range []string{"basic", "safe-harbor", "research", "au-strict"} {
		for vr, marker := range markers {
			item := set()
			for a := range dicom.Attributes() {
				if a.VR == vr && !slices.Contains([]tag.Tag{tag.FractionPattern, tag.IntendedStartDayOfWeek, tag.EXIFVersion,
					tag.GridAbsorbingMaterial, tag.GridSpacingMaterial, tag.ConceptualVolumeCombinationExpression}, a.Tag) {
					item.SetText(a.Tag, marker)
				}
			}
			for range 5 {
				item = set().SetItems(tag.DerivationImageSequence, item)
			}
			out := scrub(t, scan().SetItems(tag.SharedFunctionalGroupsSequence, item), under(t, name))
			if out.Status != deid.StatusReleased || bytes.Contains(out.raw, []byte(marker[:8])) {
				t.Errorf("%s: %s, or left a %s", name, out.Status, vr)
			}
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(trialProfile)
	f.Add("extends = 'internal-repair'\n[[replace]]\nattribute = 'PregnancyStatus'\nvalue = '4'")
	f.Fuzz(func(t *testing.T, content string) {
		profile, err := deid.Load(profileFile(t, content))
		if err != nil {
			if fault.HintOf(err) == "" {
				t.Fatalf("no next step for: %v", err)
			}
			return
		}
		if out := scrub(t, scan(), deid.Options{Profile: profile, Key: testKey}); out.Ring == rings.Features && out.Text(tag.PatientName) == "Roe^Jane" {
			t.Fatal("a name may go to Ring 2")
		}
	})
}
