package deid

import (
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/faces"
)

func methodCode(value, meaning string) *dicom.DataSet {
	item := &dicom.DataSet{Elements: make([]dicom.Element, 0, 3)}
	return item.SetText(tag.CodeValue, value).SetText(tag.CodingSchemeDesignator, "DCM").SetText(tag.CodeMeaning, meaning)
}

// keepDefacingRecord carries over an earlier tool's code, unless a face may show all the same. Its own words are free text, and do not stay.
func (s *scrubber) keepDefacingRecord() {
	if s.face != "" || !faces.RecordsDefacing(s.capture.Data()) {
		return
	}
	data := s.file.Data
	codes := append(data.Items(tag.DeidentificationMethodCodeSequence), methodCode(faces.DefacedCode, "Clean Recognizable Visual Features Option"))
	data.SetItems(tag.DeidentificationMethodCodeSequence, codes...)
}
