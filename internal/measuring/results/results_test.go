package results

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/rings"
)

type values = map[rings.Code]float64

var exam = synthetic.DXA{Visceral: 1234, Fat: 23456, Lean: 45678, Spine: 1.234, Neck: 0.826, Name: "OSTERMAN^WILHELMINA", Date: "19/02/2018"}

func formsOf(exam synthetic.DXA) map[string][]*dicom.DataSet {
	return map[string][]*dicom.DataSet{
		"GE": {exam.LunarImage(1, false)}, "older GE": {exam.LunarImage(1, true)}, "GE report": {exam.LunarReport(1)}, "Hologic": exam.HologicPages(1),
	}
}

func wantFindings(t *testing.T, name string, got glossary.Findings, want values, notes ...rings.Code) {
	t.Helper()
	// A thousandth of a pound is half a gram.
	if !maps.EqualFunc(got.Values, want, func(a, b float64) bool { return math.Abs(a-b) <= 3e-4*math.Abs(b) }) || !slices.Equal(got.Notes, notes) {
		t.Errorf("%s: got %v with the notes %v, want %v with %v", name, got.Values, got.Notes, want, notes)
	}
}

func TestEachFormGivesTheSameMeasuresInPoundsGramsAndCommas(t *testing.T) {
	want := values{
		"vat_mass_g": 1234, "fat_mass_total_body_g": 23456, "lean_mass_total_body_g": 45678, "fat_share_total_body_percent": 33.9,
		"bmd_l1_l4_g_cm2": 1.234, "t_score_l1_l4": 1.1, "z_score_l1_l4": 1.9,
		"bmd_femur_neck_left_g_cm2": 0.826, "t_score_femur_neck_left": -2.3, "z_score_femur_neck_left": -1.5,
		"bmd_femur_neck_g_cm2": 0.826, "t_score_femur_neck": -2.3, "z_score_femur_neck": -1.5,
	}
	for style := range 4 {
		exam := exam
		exam.Pounds, exam.Commas = style&1 > 0, style&2 > 0
		for name, instances := range formsOf(exam) {
			var all glossary.Findings
			for _, data := range instances {
				if all.Add(ReadDXA(data)); !IsDXA(data) || !IsDXA(data.Remove(tag.ManufacturerModelName)) {
					t.Errorf("%s is not recognised", name)
				}
			}
			wantFindings(t, fmt.Sprintf("%s, pounds %t, commas %t", name, exam.Pounds, exam.Commas), all, want)
		}
	}
	for _, other := range []*dicom.DataSet{synthetic.CT.Image(1, 1).SetText(tag.ManufacturerModelName, "Discovery"), synthetic.Mammography.Image(1, 1).SetText(tag.Manufacturer, "HOLOGIC")} {
		if IsDXA(other) {
			t.Errorf("%s is taken for DXA", other.Text(tag.Modality))
		}
	}
}

func lunar(text string) *dicom.DataSet {
	return exam.LunarImage(1, false).SetText(tag.ImageComments, text)
}

func TestBadResultsGiveAReasonAndSpareTheRest(t *testing.T) {
	const good = `<ROI region="L2"><BMD units="g/cm2">0.9</BMD></ROI>`
	spared := values{"bmd_l2_g_cm2": 0.9}
	for text, c := range map[string]struct {
		want values
		note rings.Code
	}{
		good + `<VAT_MASS units="stone">1</VAT_MASS>`:                                      {spared, glossary.UnknownUnit},
		good + `<VAT_MASS>800</VAT_MASS>`:                                                  {spared, glossary.UnknownUnit},
		good + `<VAT_MASS units="g">19800215</VAT_MASS>`:                                   {spared, glossary.Implausible},
		good + `<VAT_MASS units="g">999,999</VAT_MASS>`:                                    {spared, glossary.Implausible},
		good + `<VAT_MASS units="g">-5</VAT_MASS>`:                                         {spared, glossary.Implausible},
		good + `<VAT_MASS units="g">NaN</VAT_MASS>`:                                        {spared, glossary.NotANumber},
		good + `<VAT_MASS units="g">15.02.1980</VAT_MASS>`:                                 {spared, glossary.NotANumber},
		good + `<VAT_MASS units="g">800</VAT_MASS><VAT_MASS units="g">900</VAT_MASS>`:      {spared, glossary.Contradiction},
		good + `<ROI region="Osterman"><BMD units="g/cm2">1.0</BMD></ROI>`:                 {spared, glossary.UnknownRegion},
		good + `<COMP_ROI region="Total"><LEAN_MASS units="g">45.6</LEAN_MASS></COMP_ROI>`: {spared, glossary.Implausible},
		`<VAT_MASS units="g">1,234</VAT_MASS>`:                                             {nil, glossary.NotANumber},
		good + `<ROI>`:                                                                     {nil, glossary.BrokenResults},
		good + `<VAT_MASS units="g">&outside;</VAT_MASS>`:                                  {nil, glossary.BrokenResults},
		good + `<!DOCTYPE a [<!ENTITY b "8">]>`:                                            {nil, glossary.BrokenResults},
		good + strings.Repeat("<a>", 40) + strings.Repeat("</a>", 40):                      {nil, glossary.ResultsTooLong},
		good + strings.Repeat(" ", maxTextBytes):                                           {nil, glossary.ResultsTooLong},
		`<ROI region="L2"><BMD>-</BMD></ROI>`:                                              {nil, glossary.NoDXAResults},
	} {
		wantFindings(t, text[:min(len(text), 150)], ReadDXA(lunar("<DXA_RESULTS>"+text+"</DXA_RESULTS>")), c.want, c.note)
	}
}

func TestOneLabelIsAnotherRegionInEachKindOfScan(t *testing.T) {
	bmd := func(regions ...string) (text string) {
		for i, region := range regions {
			text += fmt.Sprintf(`<ROI region=%q><BMD units="g/cm²">0.%d</BMD></ROI>`, region, i+5)
		}
		return text
	}
	for scan, want := range map[string]values{
		`"DualFemur">` + bmd("Total Left", "Total Right", "Total Mean", "Total Diff."): {"bmd_total_hip_left_g_cm2": 0.5, "bmd_total_hip_right_g_cm2": 0.6, "bmd_total_hip_g_cm2": 0.7},
		`"RightFemur">` + bmd("Total"):                        {"bmd_total_hip_right_g_cm2": 0.5, "bmd_total_hip_g_cm2": 0.5},
		`"Total Body">` + bmd("Total", "L Spine", "Arm Left"): {"bmd_total_body_g_cm2": 0.5, "bmd_lumbar_spine_g_cm2": 0.6, "bmd_arm_left_g_cm2": 0.7},
		`"">` + bmd("L1", "L2", "L3", "L4", "Total"):          {"bmd_l1_g_cm2": 0.5, "bmd_l2_g_cm2": 0.6, "bmd_l3_g_cm2": 0.7, "bmd_l4_g_cm2": 0.8, "bmd_l1_l4_g_cm2": 0.9},
		`"Left Forearm">` + bmd("Radius 33%"):                 {"bmd_radius_33_left_g_cm2": 0.5, "bmd_radius_33_g_cm2": 0.5},
	} {
		wantFindings(t, scan, ReadDXA(lunar("<DXA_RESULTS><SCAN type="+scan+"</SCAN></DXA_RESULTS>")), want)
	}
	wantFindings(t, "from the side", ReadDXA(lunar(`<DXA_RESULTS><SCAN type="Lateral Spine">`+bmd("L2")+"</SCAN></DXA_RESULTS>")), nil, glossary.UnknownRegion)
}

func coded(role, value, meaning string, content ...*dicom.DataSet) *dicom.DataSet {
	return synthetic.Item("CODE", synthetic.Code(role, "SCT", ""), content...).SetItems(tag.ConceptCodeSequence, synthetic.Code(value, "SCT", meaning))
}

func TestAReportsNumbersAreNamedByTheirCodesInFixedUnits(t *testing.T) {
	group := func(content ...*dicom.DataSet) *dicom.DataSet {
		return synthetic.Item("CONTAINER", synthetic.Code("59776-5", "LN", "Findings"), content...)
	}
	eye := func(side, thickness, unit string) *dicom.DataSet {
		return group(coded("363698007", "81745001", "Eye", coded("272741003", side, "")), synthetic.Number(synthetic.Code("57109-1", "LN", ""), thickness, unit))
	}
	valve := func(site, name, speed string) *dicom.DataSet {
		return group(coded("363698007", site, name), synthetic.Number(synthetic.Code("11726-7", "LN", "Peak Velocity"), speed, "m/s"))
	}
	fraction, mean := synthetic.Code("18043-0", "LN", ""), synthetic.Item("CODE", synthetic.Code("121401", "DCM", "")).SetItems(tag.ConceptCodeSequence, synthetic.Code("373098007", "SCT", "Mean"))
	found := ReadReport(synthetic.Report(1, synthetic.Code("125200", "DCM", ""),
		eye("24028007", "270", "um"), eye("7771000", "0.29", "mm"), valve("34202007", "Aortic Valve", "1.2"), valve("91134007", "Mitral Valve", "0.8"),
		group(synthetic.Number(fraction, "50", "%"), synthetic.Number(fraction, "70", "%"), synthetic.Number(fraction, "61", "%", mean), synthetic.Number(synthetic.Code("29436-3", "LN", ""), "4.8", "cm", synthetic.Number(synthetic.Code("121414", "DCM", ""), "3", "mm"))),
		group(synthetic.Number(synthetic.Code("113838", "DCM", ""), "400", "mGy.cm")), group(synthetic.Number(synthetic.Code("113838", "DCM", ""), "20", "mGy.cm")), synthetic.Number(synthetic.Code("113722", "DCM", ""), "0.0012", "Gy.m2"),
		synthetic.Number(synthetic.Code("121033", "DCM", "Subject Age"), "97", "1"), synthetic.Number(synthetic.Code("OSTERMAN", "LN", ""), "1", "mm"), synthetic.Number(synthetic.Code("1", "99SITE", ""), "1", "mm"),
		synthetic.Number(synthetic.Code("11820-8", "LN", ""), "3", "furlong"), synthetic.Number(synthetic.Code("18026-5", "LN", ""), "3", "mm"), synthetic.Number(synthetic.Code("18087-7", "LN", ""), "150", "kg"), synthetic.Number(synthetic.Code("11778-8", "LN", ""), "20260101", "1"),
		synthetic.Number(synthetic.Code("11878-6", "LN", ""), "4711005", "1"), synthetic.Number(synthetic.Code("4711005", "SCT", ""), "1", "mm"),
	).SetText(tag.PatientID, "MRN-4711005"))
	wantFindings(t, "the report", found, values{
		"device_retina_central_right_um": 270, "device_retina_central_left_um": 290, "device_retina_central_um": 280,
		"ln_11726_7_of_34202007_cm_s": 120, "ln_11726_7_of_91134007_cm_s": 80, "lv_ejection_fraction_percent": 61, "lv_diastolic_diameter_mm": 48,
		"dlp_mgy_cm": 400, "dlp_of_no2_mgy_cm": 20, "dap_total_gy_cm2": 12,
	}, glossary.LocalCode, glossary.UnknownUnit, glossary.Implausible)
	const name = "ln_11726_7_of_34202007_cm_s"
	worded, plain := found.Term(name), glossary.Describe(name)
	if worded.Label+", "+worded.Region != "Peak Velocity, Aortic Valve" || plain.Label+" "+plain.Unit != "LOINC 11726-7 cm/s" || plain.By != glossary.ByDevice {
		t.Errorf("it is worded as %+v, and without the report as %+v", worded, plain)
	}
}

// wantKnown fails on a name that the text chose, or a value that is none.
func wantKnown(t *testing.T, found glossary.Findings) {
	t.Helper()
	for name, value := range found.Values {
		if glossary.Describe(name).By != glossary.ByDevice || !name.Valid() || !(math.Abs(value) <= 1e7) {
			t.Errorf("%s = %v", name, value)
		}
	}
	for _, note := range found.Notes {
		if why, _ := glossary.Explain(note); why == "" {
			t.Errorf("the note %s has no words", note)
		}
	}
}

func FuzzLunarXML(f *testing.F) {
	f.Add(exam.LunarImage(1, false).Text(tag.ImageComments))
	f.Fuzz(func(t *testing.T, text string) { wantKnown(t, ReadDXA(lunar(text))) })
}

func FuzzHologicScript(f *testing.F) {
	for _, page := range exam.HologicPages(1) {
		f.Add(page.Get(tag.New(0x0019, 0x1000)).Value)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		wantKnown(t, ReadDXA(new(dicom.DataSet).Put(dicom.Element{Tag: tag.New(0x0019, 0x1000), VR: dicom.OB, Value: script})))
	})
}

func FuzzReport(f *testing.F) {
	f.Add(Must(synthetic.Encode(exam.LunarReport(1))))
	f.Add(Must(synthetic.Encode(synthetic.Report(1, synthetic.Code("125200", "DCM", ""), coded("363698007", "34202007", ""), synthetic.Number(synthetic.Code("11726-7", "LN", ""), "1", "m/s")))))
	f.Fuzz(func(t *testing.T, content []byte) {
		if file, err := dicom.Read(bytes.NewReader(content), int64(len(content))); err == nil {
			wantKnown(t, ReadDXA(file.Data))
			wantKnown(t, ReadReport(file.Data))
		}
	})
}
