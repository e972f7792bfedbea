package synthetic

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// The modalities that DXA scanners send as.
var (
	radiograph = Modality{"CR", "1.2.840.10008.5.1.4.1.1.1", 7, 10}
	screen     = Modality{"OT", "1.2.840.10008.5.1.4.1.1.7", 8, 10}
	report     = Modality{"SR", "1.2.840.10008.5.1.4.1.1.88.22", 9, 0}
)

// A DXA is one exam's results: masses in grams, and the density of L1 to L4 and of the left femoral neck in g/cm².
type DXA struct {
	Visceral, Fat, Lean float64
	Spine, Neck         float64
	// Pounds and Commas say how a device writes them.
	Pounds, Commas bool
	// Name and Date are written beside them, as devices do.
	Name, Date string
}

// TScore is that of a density, against a young adult's.
func TScore(density float64) float64 { return math.Round((density-1.1)/0.012) / 10 }

func (d DXA) number(value float64, digits int) string {
	text := strconv.FormatFloat(value, 'f', digits, 64)
	if d.Commas {
		return strings.Replace(text, ".", ",", 1)
	}
	return text
}

// A result is one value under GE's name for it.
type result struct{ name, number, unit string }

func (d DXA) mass(name string, grams float64) result {
	if d.Pounds {
		return result{name, d.number(grams/453.59237, 3), "lbs"}
	}
	return result{name, d.number(grams, 0), "g"}
}

func (d DXA) bone(density float64) []result {
	return []result{{"BMD", d.number(density, 3), "g/cm2"}, {"BMD_TSCORE", d.number(TScore(density), 1), ""}, {"BMD_ZSCORE", d.number(TScore(density)+0.8, 1), ""}}
}

func (d DXA) body() []result {
	return []result{d.mass("FAT_MASS", d.Fat), d.mass("LEAN_MASS", d.Lean), {"REGION_PFAT", d.number(100*d.Fat/(d.Fat+d.Lean), 1), "%"}}
}

// LunarImage returns the results as GE's image, with XML in its comments. The older form has other names.
func (d DXA) LunarImage(patient int, older bool) *dicom.DataSet {
	elements := func(results ...result) (text string) {
		for _, r := range results {
			text += fmt.Sprintf(`<%s units=" %s">%s</%[1]s>`, r.name, r.unit, r.number)
		}
		return text
	}
	text := fmt.Sprintf(`<DXA_RESULTS><PATIENT>%s</PATIENT><EXAM_DATE>%s</EXAM_DATE><SCAN type="AP Spine"><ROI region="L1-L4">%s<BMD_PYA units="%%">-</BMD_PYA></ROI>`+
		`<TREND region="L1-L4"><EXAM date="%[2]s">%[7]s</EXAM></TREND></SCAN><SCAN type="DualFemur"><ROI region="Neck Left">%[4]s</ROI></SCAN>`+
		`<SCAN type="Total Body"><COMP_ROI region="Total">%[5]s</COMP_ROI><COMP_ROI region="Android">%[6]s</COMP_ROI></SCAN></DXA_RESULTS>`,
		d.Name, d.Date, elements(d.bone(d.Spine)...), elements(d.bone(d.Neck)...), elements(d.body()...), elements(d.mass("VAT_MASS", d.Visceral)), elements(d.bone(d.Spine+0.1)...))
	if older {
		text = strings.NewReplacer("DXA_RESULTS", "DENSITOMETRY_RESULTS", "BMD_TSCORE", "YAT", "BMD_ZSCORE", "AMZ").Replace(text)
	}
	return radiograph.Image(patient, 1).SetText(tag.Manufacturer, "GE Healthcare").SetText(tag.ManufacturerModelName, "Lunar iDXA").
		SetText(tag.ProtocolName, "Total Body").SetText(tag.ImageComments, text)
}

// LunarReport returns them as GE's structured report.
func (d DXA) LunarReport(patient int) *dicom.DataSet {
	region := func(name string, results ...result) *dicom.DataSet {
		var items []*dicom.DataSet
		for _, r := range results {
			if concept := Code("3-1", "GELUNAR", r.name); r.unit == "" || d.Commas {
				items = append(items, Item("TEXT", concept).SetText(tag.TextValue, strings.TrimSpace(r.number+" "+r.unit)))
			} else {
				items = append(items, Number(concept, r.number, r.unit))
			}
		}
		return Item("CONTAINER", Code("1000-0", "GELUNAR", name), items...)
	}
	site := func(name string, regions ...*dicom.DataSet) *dicom.DataSet {
		return Item("CONTAINER", Code("2000-0", "GELUNAR", name), regions...)
	}
	return Report(patient, Code("11528-7", "LN", "DXA Report"),
		Item("TEXT", Code("121106", "DCM", "Comment")).SetText(tag.TextValue, d.Name+" "+d.Date),
		site("AP Spine", region("L1-L4", d.bone(d.Spine)...), site("Trend L1-L4", region(d.Date, d.bone(d.Spine+0.1)...)), region(d.Date, d.bone(d.Spine+0.2)...)),
		site("Left Femur", region("Neck", d.bone(d.Neck)...)),
		site("Total Body", region("Total", d.body()...), region("Android", d.mass("VAT_MASS", d.Visceral))),
	).SetText(tag.Manufacturer, "GE Healthcare").SetText(tag.ManufacturerModelName, "Lunar iDXA")
}

// HologicPages returns them as the three pages that APEX sends, each with its script.
func (d DXA) HologicPages(patient int) (pages []*dicom.DataSet) {
	bone := func(label string, density float64) []string {
		values := d.bone(density)
		return []string{label, values[0].number, values[1].number, values[2].number}
	}
	header, body, visceral := []string{"<b>Region</b>", "BMD<br>(g/cm<sup>2</sup>)", "T -<br>score", "Z -<br>score"}, d.body(), d.mass("", d.Visceral)
	history := [][]string{{"Scan Date", "BMD<br>(g/cm&sup2;)"}, {d.Date, d.number(d.Spine+0.1, 3)}}
	for i, scan := range []struct {
		mode   string
		tables [][][]string
	}{
		{"a Lumbar Spine", [][][]string{{header, bone("L1-L4", d.Spine)}, history}},
		{"f Left Hip", [][][]string{{header, bone("Neck", d.Neck)}}},
		{"a Whole Body", [][][]string{
			{{"Region", "Fat Mass (" + body[0].unit + ")", "Lean[" + body[1].unit + "]", "% Fat"}, {"<b>Total</b>", body[0].number, body[1].number, body[2].number}},
			{{"Measure", "Result"}, {"Est. VAT Mass (" + visceral.unit + ")", visceral.number}},
		}},
	} {
		script := fmt.Sprintf("<JavaScriptFile>\r\nPatientName = %q;\r\nDOB = %q;\r\nScanMode = %q;\r\n", d.Name, d.Date, scan.mode)
		for number, rows := range scan.tables {
			for row, cells := range rows {
				for column, cell := range cells {
					script += fmt.Sprintf("ResultsTable%d[%2d][%2d] = %q;\r\n", number+1, row, column, cell)
				}
			}
		}
		pages = append(pages, screen.Image(patient, i+1).SetText(tag.Manufacturer, "HOLOGIC").SetText(tag.ManufacturerModelName, "Horizon A").SetText(tag.BurnedInAnnotation, "YES").
			Put(dicom.Element{Tag: tag.New(0x0019, 0x0010), VR: dicom.LO, Value: []byte("HOLOGIC ")}).
			Put(dicom.Element{Tag: tag.New(0x0019, 0x1000), VR: dicom.OB, Value: []byte(script + "</JavaScriptFile>")}))
	}
	return pages
}

// Code returns the item of a code sequence.
func Code(value, scheme, meaning string) *dicom.DataSet {
	return new(dicom.DataSet).SetText(tag.CodeValue, value).SetText(tag.CodingSchemeDesignator, scheme).SetText(tag.CodeMeaning, meaning)
}

// Item returns one of a structured report.
func Item(valueType string, concept *dicom.DataSet, content ...*dicom.DataSet) *dicom.DataSet {
	item := new(dicom.DataSet).SetText(tag.RelationshipType, "CONTAINS").SetText(tag.ValueType, valueType).SetItems(tag.ConceptNameCodeSequence, concept)
	if len(content) > 0 {
		item.SetItems(tag.ContentSequence, content...)
	}
	return item
}

// Number returns a numeric item.
func Number(concept *dicom.DataSet, value, unit string, content ...*dicom.DataSet) *dicom.DataSet {
	return Item("NUM", concept, content...).SetItems(tag.MeasuredValueSequence,
		new(dicom.DataSet).SetText(tag.NumericValue, value).SetItems(tag.MeasurementUnitsCodeSequence, Code(unit, "UCUM", unit)))
}

// Report returns a patient's structured report.
func Report(patient int, title *dicom.DataSet, content ...*dicom.DataSet) *dicom.DataSet {
	data := report.Image(patient, 1)
	data.Elements = slices.DeleteFunc(data.Elements, func(e dicom.Element) bool { return e.Tag.Group() == tag.Rows.Group() || e.Tag == tag.PixelData })
	return data.SetText(tag.ValueType, "CONTAINER").SetItems(tag.ConceptNameCodeSequence, title).SetItems(tag.ContentSequence, content...)
}

// OnDay returns an instance as one of another study of its patient's, on a day given as YYYYMMDD.
func OnDay(data *dicom.DataSet, day string) *dicom.DataSet {
	for _, uid := range []tag.Tag{tag.StudyInstanceUID, tag.SeriesInstanceUID, tag.SOPInstanceUID} {
		data.SetText(uid, data.Text(uid)+"."+day)
	}
	return data.SetText(tag.StudyDate, day)
}
