// Package results reads what a device has measured itself: DXA results, and the numbers of a structured report.
// The same text holds names and dates, so only numbers come out, under names that no file can choose.
package results

import (
	"regexp"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

// The limits on the text of results.
const (
	maxTextBytes = 1 << 20
	maxDepth     = 32
)

var (
	lunarModel   = regexp.MustCompile(`(?i)lunar|prodigy|\bidxa\b`)
	hologicModel = regexp.MustCompile(`(?i)horizon|discovery|delphi|explorer|qdr|apex`)
)

// IsDXA reports whether an instance is from a DXA scanner, whatever modality it claims.
func IsDXA(data *dicom.DataSet) bool {
	maker, model := strings.ToUpper(data.Text(tag.Manufacturer)), data.Text(tag.ManufacturerModelName)
	switch modality := strings.ToUpper(data.Text(tag.Modality)); {
	case modality == "CT" || modality == "MR" || modality == "PT":
		return false
	case modality == "BMD", lunarModel.MatchString(maker + " " + model), strings.Contains(maker, "HOLOGIC") && hologicModel.MatchString(model):
		return true
	}
	text, _ := hologicText(data)
	return text != "" || lunarRoot.MatchString(data.Text(tag.ImageComments)) || isLunarReport(data)
}

// IsReport reports whether an instance has a tree of content.
func IsReport(data *dicom.DataSet) bool { return len(data.Items(tag.ContentSequence)) > 0 }

// ReadDXA returns the results in an instance that [IsDXA].
func ReadDXA(data *dicom.DataSet) (found glossary.Findings) {
	var entries []entry
	text, note := hologicText(data)
	switch comments := data.Text(tag.ImageComments); {
	case note != "":
	case text != "":
		entries = readHologic(text, siteOf(data))
	case lunarRoot.MatchString(comments):
		entries, note = readLunarXML(comments, siteOf(data))
	default:
		entries, note = readLunarReport(data, "", "", 0)
	}
	if note != "" {
		found.Note(note)
		return found
	}
	if found = settle(entries); len(found.Values)+len(found.Notes) == 0 {
		found.Note(glossary.NoDXAResults)
	}
	return found
}

// siteOf is what the header says was scanned, for results that do not say.
func siteOf(data *dicom.DataSet) string {
	site := data.Text(tag.ProtocolName) + " " + data.Text(tag.BodyPartExamined)
	if side := Side(data); sideIn(wordsOf(site)) == "" {
		site += " " + string(side)
	}
	return site
}

// Side returns the laterality of an instance, or "".
func Side(data *dicom.DataSet) rings.Code {
	anatomy := func(groups tag.Tag) *dicom.DataSet { return data.Item(groups).Item(tag.FrameAnatomySequence) }
	for _, said := range []string{
		data.Text(tag.ImageLaterality), anatomy(tag.SharedFunctionalGroupsSequence).Text(tag.FrameLaterality),
		anatomy(tag.PerFrameFunctionalGroupsSequence).Text(tag.FrameLaterality), data.Text(tag.Laterality),
	} {
		switch strings.ToUpper(said) {
		case "L", "LEFT", "OS":
			return glossary.Left
		case "R", "RIGHT", "OD":
			return glossary.Right
		}
	}
	return ""
}
