package deid

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid/internal/codestream"
	"github.com/ringfence/ringfence/rings"
)

// bareSyntaxes have fragments with no room for comments: uncompressed, RLE and deflated frames.
var bareSyntaxes = []dicom.Syntax{"1.2.840.10008.1.2.1.98", "1.2.840.10008.1.2.5", "1.2.840.10008.1.2.8.1"}

func pixelVerdict(result outcome, why grounds) verdict {
	return verdict{tag: tag.PixelData, scope: scopePixels, outcome: result, target: targetPixels, grounds: why}
}

// treatPixels is the one step that may replace the pixel data. It returns why the file is held, if it is.
func (s *scrubber) treatPixels(ctx context.Context) (hold rings.Code, err error) {
	unsearchable := s.risk == reasonAudio || s.file.Data.PixelElement() == nil
	if err := s.searchForFace(ctx); err != nil {
		return "", err
	}
	switch {
	case s.HeaderOnly && !s.FindMasks:
		if err = s.screen(ctx); isImageFault(err) {
			s.risk, err = fault.CodeOf(err), nil
		}
		return "", err
	case s.risk == ReasonEmbeddedDocument && s.Profile.purpose != hideNobody, unsearchable && s.wantsSearch(s.risk):
		return s.risk, nil
	case s.wantsSearch(s.risk) && len(s.Masks) == 0 && showsSlideLabel(s.file.Data):
		return reasonSlideLabel, nil
	case s.holdsFace():
		return s.face, nil
	}
	if err := s.screen(ctx); err != nil {
		return "", err
	}
	if hold, err := s.maskInstance(ctx); hold != "" || err != nil || s.HeaderOnly {
		return hold, err
	}
	if err := s.storeCut(ctx); err != nil {
		return "", err
	}
	hidden, err := s.cleanBesidePixels()
	if s.risk = cmp.Or(s.risk, hidden); err != nil || s.wantsSearch(hidden) {
		return hidden, err
	}
	s.notePixels()
	return "", nil
}

// cleanBesidePixels cleans what the pixel data holds apart from the picture. It returns why it could not.
func (s *scrubber) cleanBesidePixels() (risk rings.Code, err error) {
	pixels := s.file.Data.Get(tag.PixelData)
	if s.Profile.purpose == hideEveryone && !pixels.IsEmpty() && !s.clearEmbeddedOverlays(pixels) {
		risk = reasonEmbeddedOverlay
	}
	if s.Profile.purpose == hideNobody || pixels == nil || pixels.Encapsulated == nil || slices.Contains(bareSyntaxes, s.file.Syntax) {
		return risk, nil
	}
	blanked, err := codestream.Clean(pixels.Encapsulated)
	if blanked > 0 {
		s.note(pixelVerdict(removed, grounds{hipaaUniqueID, fromPS315}), blanked)
	}
	if errors.Is(err, codestream.ErrOpaque) {
		return cmp.Or(risk, reasonOpaqueStream), nil
	}
	return risk, err
}

// notePixels traces on what grounds the pixels that are not masked are released.
func (s *scrubber) notePixels() {
	override, kept := pixelVerdict(retained, grounds{userRetained, fromUserPixels}), pixelVerdict(retained, grounds{diagnostic, fromModality})
	switch {
	case s.risk != "" && !s.searched && s.Profile.purpose != hideNobody:
		s.note(override, 1).rule = pixelRuleOf(s.risk)
	case s.face != "" && s.Profile.purpose == hideEveryone:
		s.note(override, 1).rule = pixelRuleOf(s.face)
	case s.file.Data.PixelElement() != nil && s.Pixels == PixelsKeep && s.Profile.purpose != hideNobody:
		s.note(override, 1).rule = pixelRuleOf(reasonUnscreened)
	case s.defaced && s.rewritten && !s.searched:
	case s.file.Data.PixelElement() != nil || s.searched:
		s.note(kept, 1).rule = pixelRuleOf(s.risk)
	}
}

// embeddedOverlayBits returns the position of each overlay that has no data of its own.
func embeddedOverlayBits(data *dicom.DataSet) (positions []int) {
	for i := range data.Elements {
		t := data.Elements[i].Tag
		if !t.IsOverlay() || t.Element() != tag.OverlayBitPosition.Element() {
			continue
		}
		position, _ := data.Int(t)
		allocated, _ := data.Int(tag.New(t.Group(), tag.OverlayBitsAllocated.Element()))
		hasOwnData := !data.Get(tag.New(t.Group(), tag.OverlayData.Element())).IsEmpty()
		if position > 0 || allocated > 1 && !hasOwnData {
			positions = append(positions, position)
		}
	}
	return positions
}

// clearEmbeddedOverlays clears the spare bits of each sample if an overlay is
// stored there. It reports false if one is where it cannot be cleared.
func (s *scrubber) clearEmbeddedOverlays(e *dicom.Element) bool {
	positions := embeddedOverlayBits(s.file.Data)
	if len(positions) == 0 {
		return true
	}
	image, err := s.file.Data.Pixels()
	if err != nil || image.BitsAllocated%8 != 0 {
		return false
	}
	stored := (uint64(1)<<image.BitsStored - 1) << (image.HighBit + 1 - image.BitsStored)
	size, data := image.BitsAllocated/8, e.Data()
	cleared := data.Map(size, func(samples []byte) {
		for ; len(samples) > 0; samples = samples[size:] {
			clearSpareBits(samples[:size], stored, image, data.BigEndian)
		}
	})
	*e = dicom.Element{Tag: e.Tag, VR: e.VR, Bulk: &cleared}
	s.note(pixelVerdict(removed, grounds{hipaaUniqueID, fromPS315}), len(positions))
	return !slices.ContainsFunc(positions, func(position int) bool { return position >= 0 && stored>>position&1 == 1 })
}

func clearSpareBits(sample []byte, stored uint64, image *dicom.Pixels, bigEndian bool) {
	if bigEndian {
		slices.Reverse(sample)
		defer slices.Reverse(sample)
	}
	var above uint64
	// Many readers take the whole word, so a negative value must stay negative.
	if image.Signed && sample[image.HighBit/8]>>(image.HighBit%8)&1 == 1 {
		above = ^uint64(0) << image.HighBit
	}
	for i := range sample {
		sample[i] = sample[i]&byte(stored>>(8*i)) | byte(above>>(8*i))
	}
}

// excessPixelData returns what follows the last frame of an uncompressed image.
func excessPixelData(data *dicom.DataSet) dicom.Bulk {
	image, err := data.Pixels()
	if err != nil {
		return dicom.Bulk{}
	}
	whole := data.PixelElement().Data()
	return whole.Slice(image.Data.Size(), whole.Length-image.Data.Size())
}
