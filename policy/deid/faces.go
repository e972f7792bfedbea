package deid

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/burnin"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/rings"
)

func (s *scrubber) mindsFaces() bool {
	return s.Profile.purpose == hideEveryone && s.Pixels != PixelsKeep && !s.Reviewed
}

// faceRisk goes by the headers. What has been defaced has none, whatever they say.
func (s *scrubber) faceRisk() rings.Code {
	switch {
	case s.defaced || s.file.Data.PixelElement() == nil:
		return ""
	case s.SeriesFaceRisk == faces.Unsure:
		return faces.Unsure
	case s.CloseUp && !faces.IsDeclared(s.file.Data):
		return s.SeriesFaceRisk
	}
	return cmp.Or(faces.InHeader(s.file.Data), s.SeriesFaceRisk)
}

// holdsFace lets no override release a face that was to be removed.
func (s *scrubber) holdsFace() bool {
	return s.face != "" && s.mindsFaces() || s.face == faces.Unsure
}

// searchForFace looks at the pixels, where they would leave and nothing holds them yet.
func (s *scrubber) searchForFace(ctx context.Context) (err error) {
	if s.face != "" || s.defaced || !s.mindsFaces() || s.HeaderOnly && !s.FindMasks {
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

// storeCut writes the defaced frames in place of the stored ones, unless masking has just done so.
func (s *scrubber) storeCut(ctx context.Context) error {
	if _, edited := s.capture.Defaced(); !edited {
		return nil
	}
	s.note(pixelVerdict(removed, grounds{hipaaPhoto, fromPS315}), 1).rule = pixelRuleOf(ruleDefaced)
	decoded, err := s.capture.Image(ctx)
	if err != nil {
		return err
	}
	// Every frame must be known to decode, and to take the cut, before a byte is written.
	frame, giveBack := decoded.BorrowFrame()
	defer giveBack()
	for index := 0; index < decoded.Frames; index++ {
		if err := decoded.Read(ctx, index, frame); err != nil {
			return err
		}
	}
	if s.rewritten {
		return nil
	}
	return s.rewrite(ctx, new(burnin.Findings))
}

const ruleDefaced = "defaced"

// recordDefacing says that the face was removed. It takes back an earlier tool's word for that if a face may show all the same.
func (s *scrubber) recordDefacing() {
	data := s.file.Data
	switch {
	case s.defaced:
		data.SetText(tag.RecognizableVisualFeatures, "NO")
		s.addMethod("Eyes, nose, mouth and ears removed")
		s.addMethodCodes(methodCode(faces.DefacedCode, "Clean Recognizable Visual Features Option"))
	case s.face != "" && s.Profile.purpose == hideEveryone && faces.RecordsDefacing(data):
		codes := slices.DeleteFunc(data.Items(tag.DeidentificationMethodCodeSequence), func(code *dicom.DataSet) bool {
			return code.Text(tag.CodeValue) == faces.DefacedCode
		})
		if data.SetItems(tag.DeidentificationMethodCodeSequence, codes...); len(codes) == 0 {
			data.Remove(tag.DeidentificationMethodCodeSequence)
		}
	}
}
