// Package faces says whether an image, or the series that it is in, may show a face, and takes the face off a scan.
//
// [InHeader] goes by the attributes. For the voxels, [Sample] each file at its [PlanesOf], add the sections to a
// [Volume], and ask for its [Volume.Risk]; [Files] does so for a whole series. [Volume.Cut] finds what to remove, and
// [Cut.Apply] removes it. [InPicture] searches a photograph.
package faces

import (
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/rings"
)

// Why an image may show a face.
const (
	HeadVolume rings.Code = "head_volume"
	Photo      rings.Code = "face_photo"
)

// IsReason reports whether a hold is for a face.
func IsReason(code rings.Code) bool {
	return slices.Contains([]rings.Code{HeadVolume, Photo, Unchecked, Unsure}, code)
}

// DefacedCode is the Clean Recognizable Visual Features Option of PS3.16 CID 7050.
const DefacedCode = "113102"

// volumeModalities give slices from which a face can be rendered.
var volumeModalities = []string{"CT", "MR", "PT", "SEG"}

// IsVolume reports whether the images of a modality are slices that can show a face together.
func IsVolume(modality string) bool {
	return slices.Contains(volumeModalities, strings.ToUpper(modality))
}

// IsSlices is [IsVolume] for an image. It also knows a cone-beam scan, whose modality is that of a radiograph.
func IsSlices(data *dicom.DataSet) bool {
	return IsVolume(data.Text(tag.Modality)) || strings.HasPrefix(dicom.UIDName(data.Text(tag.SOPClassUID)), "X-Ray 3D")
}

// InHeader returns why an image may show a face, or "". It goes by the attributes alone, and so clears nothing.
func InHeader(data *dicom.DataSet) rings.Code {
	if data.PixelElement() == nil {
		return ""
	}
	declared := IsDeclared(data)
	if IsSlices(data) {
		if declared || namesHead(data) && !isAnimal(data) && !saysDefaced(data) {
			return HeadVolume
		}
		return ""
	}
	isPhoto := strings.EqualFold(data.Text(tag.Modality), "XC") || strings.Contains(dicom.UIDName(data.Text(tag.SOPClassUID)), "Photographic Image")
	if declared || isPhoto && (data.Text(tag.BodyPartExamined) == "" || namesHead(data)) {
		return Photo
	}
	return ""
}

// IsDeclared reports whether the header itself says that the patient could be recognised.
func IsDeclared(data *dicom.DataSet) bool {
	return strings.HasPrefix(strings.ToUpper(data.Text(tag.RecognizableVisualFeatures)), "Y")
}

func saysDefaced(data *dicom.DataSet) bool {
	return strings.EqualFold(data.Text(tag.RecognizableVisualFeatures), "NO") || RecordsDefacing(data)
}

// RecordsDefacing reports whether the header has [DefacedCode].
func RecordsDefacing(data *dicom.DataSet) bool {
	return slices.ContainsFunc(data.Items(tag.DeidentificationMethodCodeSequence), func(code *dicom.DataSet) bool {
		return code.Text(tag.CodeValue) == DefacedCode
	})
}

// isAnimal wants a species that it knows, since the attribute may as well say "human", in any language, or "unknown".
func isAnimal(data *dicom.DataSet) bool {
	return animals.in(wordsOf(data.Text(tag.PatientSpeciesDescription), data.Item(tag.PatientSpeciesCodeSequence).Text(tag.CodeMeaning)))
}

// namesHead believes what is said of the series before what is said of its study or its coil.
func namesHead(data *dicom.DataSet) bool {
	shared := data.Item(tag.SharedFunctionalGroupsSequence)
	parts, coils := []string{data.Text(tag.BodyPartExamined)}, []string{data.Text(tag.ReceiveCoilName)}
	for _, groups := range []*dicom.DataSet{shared, data.Item(tag.PerFrameFunctionalGroupsSequence)} {
		coils = append(coils, groups.Item(tag.MRReceiveCoilSequence).Text(tag.ReceiveCoilName))
		parts = append(parts, groups.Item(tag.FrameAnatomySequence).Item(tag.AnatomicRegionSequence).Text(tag.CodeMeaning))
	}
	for _, region := range data.Items(tag.AnatomicRegionSequence) {
		parts = append(parts, region.Text(tag.CodeMeaning))
	}
	part, series := wordsOf(parts...), wordsOf(data.Text(tag.SeriesDescription), data.Text(tag.ProtocolName))
	switch {
	case saysHead(part):
		return true
	case farParts.in(part):
		return onlyHeads.in(series)
	}
	study := wordsOf(data.Text(tag.StudyDescription))
	return saysHead(series) || saysHead(study) || saysHead(wordsOf(coils...)) && !farParts.in(series) && !farParts.in(study)
}
