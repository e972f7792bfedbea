package deid

import (
	"context"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/faces"
)

func (s *scrubber) mindsFaces() bool {
	return s.Profile.purpose == hideEveryone && s.Pixels != PixelsKeep && !s.Reviewed
}

// searchForFace looks at the pixels, where they would leave and nothing holds them yet.
func (s *scrubber) searchForFace(ctx context.Context) (err error) {
	if s.face != "" || !s.mindsFaces() || s.HeaderOnly && !s.FindMasks {
		return nil
	}
	if s.face, err = faces.InPicture(ctx, s.capture); s.face == "" && err == nil && !s.HeaderOnly {
		s.face, err = faces.InVoxels(ctx, s.capture)
	}
	return err
}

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
