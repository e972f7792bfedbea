package deid

import (
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/rings"
)

// textRisk returns why the bulk data of an instance may show identity, or "".
func textRisk(data *dicom.DataSet) rings.Code {
	class := dicom.UIDName(data.Text(tag.SOPClassUID))
	modality := strings.ToUpper(data.Text(tag.Modality))
	isImage := data.PixelElement() != nil
	switch {
	case strings.HasPrefix(class, "Encapsulated") || hasDocument(data):
		return ReasonEmbeddedDocument
	case strings.HasPrefix(strings.ToUpper(data.Text(tag.BurnedInAnnotation)), "Y"):
		return ReasonBurnedInAnnotation
	case isImage && (containsAny(class, "Ultrasound", "US Volume", "Photoacoustic") || modality == "US" || modality == "IVUS"):
		return ReasonUltrasound
	case isImage && showsSlideLabel(data):
		return ReasonPhoto
	case isImage && isSlideTissue(data):
		return "" // it is screened, as a scan is
	case isImage && (containsAny(class, "VL ", "Video", "Photograph", "Microscopy") || slices.Contains(photoModalities, modality)):
		return ReasonPhoto
	case isImage && (containsAny(class, "Secondary Capture", "Hardcopy") || isScreen(data, modality)):
		return ReasonSecondaryCapture
	case isImage && modality == "OT":
		return ReasonOtherModality
	case !strings.Contains(class, "Storage"):
		return ReasonUnknownClass
	case strings.Contains(class, "Audio"):
		return reasonAudio
	}
	return ""
}

var photoModalities = []string{"XC", "ES", "GM", "SM", "OP", "DMS", "CFM"}

const wholeSlideClass = "1.2.840.10008.5.1.4.1.1.77.1.6"

func isSlideTissue(data *dicom.DataSet) bool {
	return data.Text(tag.SOPClassUID) == wholeSlideClass && strings.Contains(data.Text(tag.ImageType), "VOLUME")
}

func showsSlideLabel(data *dicom.DataSet) bool {
	isSlide := data.Text(tag.SOPClassUID) == wholeSlideClass || strings.EqualFold(data.Text(tag.Modality), "SM")
	return strings.HasPrefix(strings.ToUpper(data.Text(tag.SpecimenLabelInImage)), "Y") ||
		isSlide && containsAny(strings.ToUpper(data.Text(tag.ImageType)), "LABEL", "OVERVIEW")
}

func containsAny(text string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(text, part) })
}

func hasDocument(data *dicom.DataSet) bool {
	for e := range data.All() {
		if e.Tag == tag.EncapsulatedDocument && !e.IsEmpty() {
			return true
		}
	}
	return false
}

// isScreen finds the dose pages and saved screens that scanners store under their own class.
func isScreen(data *dicom.DataSet, modality string) bool {
	isScanner := modality == "CT" || modality == "MR"
	if samples, _ := data.Int(tag.SamplesPerPixel); isScanner && (samples > 1 || data.Text(tag.ConversionType) != "") {
		return true
	}
	return modality == "SC" || modality == "DOC" ||
		containsAny(strings.ToUpper(data.Text(tag.ImageType)), "SCREEN", "DOSE_INFO", "DOSE REPORT", "DOSE_REPORT", " PROT") ||
		containsAny(strings.ToUpper(data.Text(tag.SeriesDescription)), "SCREEN S", "SCREENS", "DOSE REP", "DOSE INFO", "DOSE REC", "PATIENT PROTOCOL", "SUMMARY")
}
