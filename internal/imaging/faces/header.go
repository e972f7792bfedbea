// Package faces says whether an image, or the series that it is in, may show a face.
package faces

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/rings"
)

// Why an image may show a face.
const (
	HeadVolume rings.Code = "head_volume"
	Photo      rings.Code = "face_photo"
)

var (
	// volumeModalities give slices from which a face can be rendered.
	volumeModalities = []string{"CT", "MR", "PT", "SEG"}

	// A word that starts with a headStem, or is a headWord, says that a scan takes in the head.
	headStems = strings.Fields(`HEAD BRAIN SKULL FACIAL FACE ORBIT SINUS MAXILL MANDIB CRANI CEREB CÉRÉB ENCEPH ENCÉPH ENCEF PITUIT DENTAL
		MPRAGE WHOLEBODY ENTIREBODY KOPF SCHAEDEL SCHÄDEL HIRN GEHIRN CABEZA CRANE CRÂNE CRÁNE`)
	headWords = strings.Fields("JAW TMJ IAC EYE EYES EAR NOSE MOUTH SCALP CHEEK FMRI CCT TETE TÊTE")
	// notHeads are other things of that name.
	notHeads  = regexp.MustCompile(`HEAD.?FIRST|(FEMORAL|HUMERAL|RADIAL|PANCREATIC).HEAD|FACET|CRANIO.?CAUD`)
	wholeBody = strings.NewReplacer("WHOLE BODY", "WHOLEBODY", "ENTIRE BODY", "ENTIREBODY")
)

// IsVolume reports whether the images of a modality are slices that can show a face together.
func IsVolume(modality string) bool {
	return slices.Contains(volumeModalities, strings.ToUpper(modality))
}

// InHeader returns why an image may show a face, or "". It goes by the attributes alone.
func InHeader(data *dicom.DataSet) rings.Code {
	if data.PixelElement() == nil {
		return ""
	}
	modality, class := strings.ToUpper(data.Text(tag.Modality)), dicom.UIDName(data.Text(tag.SOPClassUID))
	switch {
	case IsVolume(modality) && namesHead(data):
		return HeadVolume
	case (modality == "XC" || strings.Contains(class, "Photographic Image")) && (data.Text(tag.BodyPartExamined) == "" || namesHead(data)):
		return Photo
	}
	return ""
}

func namesHead(data *dicom.DataSet) bool {
	texts := []string{
		data.Text(tag.BodyPartExamined), data.Text(tag.SeriesDescription), data.Text(tag.StudyDescription),
		data.Text(tag.ProtocolName), data.Text(tag.ReceiveCoilName),
	}
	for _, holder := range []*dicom.DataSet{data, data.Item(tag.SharedFunctionalGroupsSequence).Item(tag.FrameAnatomySequence)} {
		for _, region := range holder.Items(tag.AnatomicRegionSequence) {
			texts = append(texts, region.Text(tag.CodeMeaning))
		}
	}
	text := wholeBody.Replace(strings.ToUpper(strings.Join(texts, ";")))
	// The pattern is slow, and can only take a match away.
	return hasHeadWord(text) && hasHeadWord(notHeads.ReplaceAllString(text, " "))
}

func hasHeadWord(text string) bool {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.IsLetter(r) }) {
		if slices.Contains(headWords, word) || slices.ContainsFunc(headStems, func(stem string) bool { return strings.HasPrefix(word, stem) }) {
			return true
		}
	}
	return false
}
