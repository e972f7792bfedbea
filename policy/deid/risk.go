package deid

import (
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/dicom/tag"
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
	return modality == "SC" || modality == "DOC" ||
		containsAny(strings.ToUpper(data.Text(tag.ImageType)), "SCREEN", "DOSE_INFO", "DOSE REPORT", "DOSE_REPORT")
}

// isPhoto recognises JPEG, PNG and HEIC files.
func isPhoto(source io.ReaderAt) bool {
	var buffer [12]byte
	if n, _ := source.ReadAt(buffer[:], 0); n < len(buffer) {
		return false
	}
	head := string(buffer[:])
	return strings.HasPrefix(head, "\xFF\xD8\xFF") || strings.HasPrefix(head, "\x89PNG\r\n\x1A\n") ||
		head[4:8] == "ftyp" && slices.Contains([]string{"heic", "heix", "hevc", "heim", "heis", "mif1", "msf1"}, head[8:])
}
