package results

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

var (
	lunarRoot = regexp.MustCompile(`(?i)<(DXA|DENSITOMETRY)_RESULTS\b`)
	// earlierExam matches what holds the values of other days.
	earlierExam = regexp.MustCompile(`(?i)trend|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{8}|\b(19|20)\d\d\b`)

	lunarNames = map[string]glossary.Quantity{
		"BMD": glossary.BMD, "BMD_TSCORE": glossary.TScore, "YAT": glossary.TScore, "BMD_ZSCORE": glossary.ZScore, "AMZ": glossary.ZScore,
		"BMC": glossary.BMC, "BONE_MASS": glossary.BMC, "AREA": glossary.BoneArea,
		"FAT_MASS": glossary.FatMass, "LEAN_MASS": glossary.LeanMass, "TOTAL_MASS": glossary.TotalMass, "REGION_PFAT": glossary.FatShare,
		"VAT_MASS": glossary.VATMass, "VAT_VOLUME": glossary.VATVolume, "VAT_AREA": glossary.VATArea,
	}
)

// readLunarXML reads all of the text or nothing. The decoder knows no entity but XML's own five.
func readLunarXML(text, site string) (entries []entry, note rings.Code) {
	if len(text) > maxTextBytes {
		return nil, glossary.ResultsTooLong
	}
	decoder := xml.NewDecoder(strings.NewReader(text[strings.IndexByte(text, '<'):]))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	type open struct {
		entry
		known, earlier bool
	}
	path := []open{{entry: entry{site: site}}}
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return entries, ""
		}
		if _, declares := token.(xml.Directive); err != nil || declares {
			return nil, glossary.BrokenResults
		}
		switch here := &path[len(path)-1]; token := token.(type) {
		case xml.StartElement:
			if len(path) > maxDepth {
				return nil, glossary.ResultsTooLong
			}
			name := strings.ToUpper(token.Name.Local)
			next := open{entry: entry{site: here.site, region: cmp.Or(attribute(token, "region"), here.region), unit: attribute(token, "units")}}
			next.quantity, next.known = lunarNames[name]
			next.earlier = here.earlier || strings.Contains(name, "TREND")
			switch name {
			case "SCAN":
				next.site = cmp.Or(attribute(token, "type"), site)
			case "COMP_ROI":
				next.site = "total body"
			}
			path = append(path, next)
		case xml.CharData:
			here.number += string(token)
		case xml.EndElement:
			if path = path[:len(path)-1]; here.known && !here.earlier {
				entries = append(entries, here.entry)
			}
		}
	}
}

func attribute(of xml.StartElement, name string) string {
	if i := slices.IndexFunc(of.Attr, func(a xml.Attr) bool { return strings.EqualFold(a.Name.Local, name) }); i >= 0 {
		return strings.TrimSpace(of.Attr[i].Value)
	}
	return ""
}

func meaningOf(item *dicom.DataSet) string {
	return item.Item(tag.ConceptNameCodeSequence).Text(tag.CodeMeaning)
}

func isLunarReport(data *dicom.DataSet) bool {
	isTitle := func(item *dicom.DataSet) bool { return strings.EqualFold(meaningOf(item), "DXA Report") }
	return IsReport(data) && (isTitle(data) || slices.ContainsFunc(data.Items(tag.ContentSequence), isTitle))
}

// readLunarReport goes by the meanings of the codes, whose values are GE's own. Each container is a region of the one around it.
func readLunarReport(container *dicom.DataSet, site, region string, depth int) (entries []entry, note rings.Code) {
	if depth > maxDepth {
		return nil, glossary.ResultsTooLong
	}
	for _, item := range container.Items(tag.ContentSequence) {
		meaning := meaningOf(item)
		quantity, known := lunarNames[strings.ToUpper(meaning)]
		value := item.Item(tag.MeasuredValueSequence)
		switch {
		case known && value != nil:
			unit := value.Item(tag.MeasurementUnitsCodeSequence)
			spelling := unit.Text(tag.CodeValue)
			if _, _, standard := glossary.ReadUnit(spelling); !standard {
				spelling = cmp.Or(unit.Text(tag.CodeMeaning), spelling)
			}
			entries = append(entries, entry{site, region, quantity, value.Text(tag.NumericValue), spelling, true})
		case known:
			number, unit := splitUnit(item.Text(tag.TextValue))
			entries = append(entries, entry{site, region, quantity, number, unit, false})
		case !earlierExam.MatchString(meaning):
			inner, note := readLunarReport(item, region, meaning, depth+1)
			if entries = append(entries, inner...); note != "" {
				return nil, note
			}
		}
	}
	return entries, ""
}
