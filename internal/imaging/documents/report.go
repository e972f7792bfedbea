package documents

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/display"
	"github.com/ringfence/ringfence/internal/wire"
)

const mostLines = 20_000

// lineEnds are the ones that DICOM allows. A browser would join the words around a lone return.
var lineEnds = strings.NewReplacer("\r\n", "\n", "\n\r", "\n", "\r", "\n", "\f", "\n")

// readReport lists the content of a structured report, and the notes of a waveform.
func readReport(data *dicom.DataSet, doc *wire.Document) {
	for _, note := range data.Items(tag.WaveformAnnotationSequence) {
		line := wire.ReportLine{Name: display.Meaning(note.Item(tag.ConceptNameCodeSequence))}
		line.Value = cmp.Or(note.Text(tag.UnformattedTextValue), amountOf(note), display.Meaning(note.Item(tag.ConceptCodeSequence)))
		if samples := valueOf(note.Get(tag.ReferencedSamplePositions)); line.Value == "" && samples != "" {
			line.Value = "at sample " + samples
		}
		doc.Lines = append(doc.Lines, line)
	}
	if doc.Lines = appendItems(doc.Lines, data, 0); len(doc.Lines) > mostLines {
		doc.Lines, doc.NotShown = doc.Lines[:mostLines], append(doc.NotShown, "Only the first 20,000 items are shown. A desktop program can read the rest through the mount.")
	}
}

func appendItems(lines []wire.ReportLine, container *dicom.DataSet, depth int) []wire.ReportLine {
	for _, item := range container.Items(tag.ContentSequence) {
		if len(lines) > mostLines {
			break
		}
		line := lineOf(item)
		line.Depth = depth
		lines = appendItems(append(lines, line), item, depth+1)
	}
	return lines
}

func lineOf(item *dicom.DataSet) wire.ReportLine {
	line := wire.ReportLine{Name: display.Meaning(item.Item(tag.ConceptNameCodeSequence))}
	if relation := item.Text(tag.RelationshipType); line.Name == "" && relation != "CONTAINS" {
		line.Name = strings.ToLower(relation)
	}
	switch kind := item.Text(tag.ValueType); kind {
	case "CONTAINER":
		line.Heading = true
	case "TEXT":
		line.Value = lineEnds.Replace(item.Text(tag.TextValue))
	case "CODE":
		line.Value = display.Meaning(item.Item(tag.ConceptCodeSequence))
	case "NUM":
		qualifier := display.Meaning(item.Item(tag.NumericValueQualifierCodeSequence))
		line.Value = cmp.Or(strings.Trim(amountOf(item.Item(tag.MeasuredValueSequence))+", "+qualifier, ", "), "no value")
	case "DATE", "DATETIME":
		line.Value = moment(cmp.Or(item.Text(tag.Date), item.Text(tag.DateTime)))
	case "TIME":
		if line.Value = item.Text(tag.Time); len(line.Value) >= 6 {
			line.Value = line.Value[:2] + ":" + line.Value[2:4] + ":" + line.Value[4:]
		}
	case "PNAME":
		line.Value = personOf(item.Text(tag.PersonName))
	case "UIDREF":
		line.Value = item.Text(tag.UID)
	case "IMAGE", "COMPOSITE", "WAVEFORM":
		target := item.Item(tag.ReferencedSOPSequence)
		line.Image = target.Text(tag.ReferencedSOPInstanceUID)
		line.Value = cmp.Or(strings.TrimSuffix(dicom.UIDName(target.Text(tag.ReferencedSOPClassUID)), " Storage"), "another capture")
	case "SCOORD", "SCOORD3D":
		line.Value = strings.ToLower(item.Text(tag.GraphicType)) + " at " + valueOf(item.Get(tag.GraphicData)) + " (not drawn on the image)"
	case "TCOORD":
		line.Value = strings.ToLower(item.Text(tag.TemporalRangeType)) + " at " +
			cmp.Or(valueOf(item.Get(tag.ReferencedTimeOffsets)), valueOf(item.Get(tag.ReferencedSamplePositions)), valueOf(item.Get(tag.ReferencedDateTime)))
	case "":
		var path []string
		for _, place := range item.Ints(tag.ReferencedContentItemIdentifier) {
			path = append(path, strconv.Itoa(place))
		}
		line.Value = "item " + strings.Join(path, ".")
	default:
		line.Value = "not shown here: see the attributes"
	}
	return line
}

// amountOf keeps a number as it was written.
func amountOf(item *dicom.DataSet) string {
	value, unit := item.Text(tag.NumericValue), item.Item(tag.MeasurementUnitsCodeSequence)
	switch code := unit.Text(tag.CodeValue); {
	case value == "" || code == "1" || unit == nil:
		return value
	case unit.Text(tag.CodingSchemeDesignator) == "UCUM" && code != "" && !strings.ContainsAny(code, "[{"):
		return value + " " + code
	}
	return value + " " + display.Meaning(unit)
}
