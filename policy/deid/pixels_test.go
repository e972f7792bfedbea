package deid_test

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/jpeg"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

const jpegBaseline dicom.Syntax = "1.2.840.10008.1.2.4.50"

func ofClass(suffix string) *dicom.DataSet {
	return scan().SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1."+suffix)
}

func TestTextRisksUnderEachPixelMode(t *testing.T) {
	t.Setenv("PATH", "") // so that Tesseract clears nothing
	for _, c := range []struct {
		risk rings.Code
		data *dicom.DataSet
	}{
		{deid.ReasonEmbeddedDocument, scan().SetText(tag.BurnedInAnnotation, "YES").SetBytes(tag.EncapsulatedDocument, []byte("%PDF"))},
		{deid.ReasonBurnedInAnnotation, ofClass("6.1").SetText(tag.BurnedInAnnotation, "YES")},
		{deid.ReasonUltrasound, ofClass("6.1")},
		{deid.ReasonUltrasound, ofClass("7").SetText(tag.Modality, "US")},
		{deid.ReasonPhoto, ofClass("77.1.1")},
		{deid.ReasonSecondaryCapture, ofClass("7").SetText(tag.Modality, "OT")},
		{deid.ReasonSecondaryCapture, scan().SetText(tag.ImageType, "DERIVED", "SECONDARY", "SCREEN SAVE")},
		{deid.ReasonOtherModality, scan().SetText(tag.Modality, "OT")},
		{deid.ReasonUnknownClass, scan().SetText(tag.SOPClassUID, "2.25.5")},
		{"audio", ofClass("9.4.1")},
		{"embedded_overlay", withOverlayInBit(3, false)},
	} {
		options, isDocument := under(t, ""), c.risk == deid.ReasonEmbeddedDocument
		if out := scrub(t, c.data, options); out.Status != deid.StatusHeld || out.Reason != c.risk || out.TextRisk != c.risk {
			t.Errorf("%s, auto: %s (%s)", c.risk, out.Status, out.Reason)
		}
		options.Pixels = deid.PixelsMask
		unmaskable := isDocument || c.risk == "audio" || c.risk == "embedded_overlay"
		if out := scrub(t, c.data, options); (out.Status == deid.StatusHeld) != unmaskable {
			t.Errorf("%s, mask: %s (%s)", c.risk, out.Status, out.Reason)
		}
		options.Pixels = deid.PixelsKeep
		if out := scrub(t, c.data, options); (out.Status == deid.StatusHeld) != isDocument || out.decided("PixelData", "", "USER_OVERRIDE_RETAINED") == isDocument {
			t.Errorf("%s, keep: %s (%s)", c.risk, out.Status, out.Reason)
		}
	}
}

func TestHeaderOnlyHasNoBinaryValue(t *testing.T) {
	options := under(t, "research")
	options.HeaderOnly = true
	data := withFrames("any frame ").SetBytes(tag.EncapsulatedDocument, []byte("%PDF")).
		SetItems(tag.WaveformSequence, set().SetInt(tag.NumberOfWaveformChannels, 1).SetBytes(tag.WaveformData, []byte{1, 2}))
	out := scrubBytes(t, encode(t, data, jpegBaseline), options)
	if out.Status != deid.StatusReleased || out.TextRisk != deid.ReasonEmbeddedDocument || !out.Has(tag.Rows) || !out.decided("PixelData", "REMOVED", "") {
		t.Fatalf("%s, with the risk %q", out.Status, out.TextRisk)
	}
	if slices.ContainsFunc(slices.Collect(out.All()), func(e *dicom.Element) bool { return e.VR.IsBinary() }) {
		t.Error("a binary value is left")
	}
}

// withOverlayInBit has two 12-bit samples, 0x123 and 0x923, with an overlay set in both.
func withOverlayInBit(position int, signed bool) *dicom.DataSet {
	pixels := binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(nil, 0x123|1<<position), 0x923|1<<position)
	data := scan().SetInt(tag.Rows, 1).SetInt(tag.Columns, 2).SetBytes(tag.PixelData, pixels).
		SetInt(tag.OverlayBitsAllocated+2<<16, 16).SetInt(tag.OverlayBitPosition+2<<16, position)
	if signed {
		data.SetInt(tag.PixelRepresentation, 1)
	}
	return data
}

func TestOverlaysInSpareBitsAreCleared(t *testing.T) {
	for _, c := range []struct {
		syntax dicom.Syntax
		signed bool
		want   string
	}{
		{dicom.ExplicitLittle, false, "\x23\x01\x23\x09"},
		{dicom.ExplicitBig, false, "\x01\x23\x09\x23"},
		{dicom.ImplicitLittle, true, "\x23\x01\x23\xF9"},
	} {
		out := scrubBytes(t, encode(t, withOverlayInBit(13, c.signed), c.syntax), under(t, ""))
		if !bytes.HasSuffix(out.raw, []byte(c.want)) || out.Has(tag.OverlayBitPosition+2<<16) || !out.decided("PixelData", "REMOVED", "") {
			t.Errorf("%s: the overlay is left, or the samples changed", c.syntax)
		}
	}
}

func withFrames(frames ...string) *dicom.DataSet {
	var pixels dicom.Encapsulated
	for _, frame := range frames {
		pixels.Fragments = append(pixels.Fragments, dicom.BulkOf([]byte(frame)))
	}
	return scan().Put(dicom.Element{Tag: tag.PixelData, VR: dicom.OB, Encapsulated: &pixels})
}

func TestCompressedFrames(t *testing.T) {
	var plain bytes.Buffer
	side, _ := scan().Int(tag.Rows)
	if err := jpeg.Encode(&plain, image.NewGray(image.Rect(0, 0, side, side)), nil); err != nil {
		t.Fatal(err)
	}
	coded := plain.String()[2:]
	frame := "\xFF\xD8\xFF\xFE\x00\x0EQuillfeather" + coded + strings.Repeat("\x00", len(coded)%2)
	data := withFrames(frame, frame).SetInt(tag.NumberOfFrames, 2).SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7)
	out := scrubBytes(t, encode(t, data, jpegBaseline), under(t, ""))
	if bytes.Contains(out.raw, []byte("Quillfeather")) || bytes.Count(out.raw, []byte(coded)) != 2 || !bytes.Contains(out.raw, []byte(jpegBaseline)) {
		t.Error("a comment is left, or the frames or their syntax changed")
	}
	for syntax, want := range map[dicom.Syntax][2]rings.Code{
		"1.2.840.10008.1.2.5": {"pixels_damaged", ""}, "1.2.840.10008.1.2.4.102": {"pixels_unsupported", "opaque_stream"},
	} {
		file := encode(t, withFrames("some other bytes"), syntax)
		held, kept := scrubBytes(t, file, under(t, "")), scrubBytes(t, file, inMode(t, deid.PixelsKeep))
		if held.Status != deid.StatusHeld || kept.Status != deid.StatusReleased || [2]rings.Code{held.Reason, kept.TextRisk} != want {
			t.Errorf("%s: %s (%s), and with keep %s (%s)", syntax, held.Status, held.Reason, kept.Status, kept.TextRisk)
		}
	}
}
