package deid_test

import (
	"bytes"
	"image"
	"image/jpeg"
	"image/png"
	"io"
	"slices"
	"strings"
	"testing"

	"golang.org/x/image/font"
	"golang.org/x/image/font/inconsolata"
	"golang.org/x/image/math/fixed"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

const (
	screenSide = 160
	paper      = 40
)

// labelled is a grey picture with a white name near its bottom.
func labelled() *image.Gray {
	picture := image.NewGray(image.Rect(0, 0, screenSide, screenSide))
	for i := range picture.Pix {
		picture.Pix[i] = paper
	}
	(&font.Drawer{Dst: picture, Src: image.White, Face: inconsolata.Bold8x16, Dot: fixed.P(30, 130)}).DrawString("VONRELU KASDA")
	return picture
}

// echo is an ultrasound of two frames, each of them labelled.
func echo() *dicom.DataSet {
	return scan().SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.3.1").SetText(tag.Modality, "US").SetText(tag.BurnedInAnnotation, "YES").
		SetInt(tag.Rows, screenSide).SetInt(tag.Columns, screenSide).SetInt(tag.NumberOfFrames, 2).
		SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).SetBytes(tag.PixelData, slices.Repeat(labelled().Pix, 2))
}

func inMode(t *testing.T, mode deid.PixelMode) deid.Options {
	options := under(t, "")
	options.Pixels = mode
	return options
}

// wantMasked checks that the masks are black in every frame, and that all else is paper.
func wantMasked(t *testing.T, frames []byte, masks []image.Rectangle) {
	t.Helper()
	for i, grey := range frames {
		inMask := slices.ContainsFunc(masks, image.Pt(i%screenSide, i/screenSide%screenSide).In)
		if inMask && grey != 0 || !inMask && grey != paper {
			t.Fatalf("pixel %d is %d, with masks %v", i, grey, masks)
		}
	}
}

func (s scrubbed) pixels() []byte {
	content, _ := io.ReadAll(s.PixelElement().Data().Open())
	return content
}

func (s scrubbed) maskRules() (rules []string) {
	for d := range s.Trace.Decisions(deid.Filter{Action: "masked"}) {
		rules = append(rules, d.Reason+" "+d.Rule)
	}
	return slices.Compact(rules)
}

func TestEachRuleMasksAndIsTraced(t *testing.T) {
	t.Setenv("PATH", "")
	options := inMode(t, deid.PixelsAuto)
	options.Masks = []image.Rectangle{image.Rect(150, 60, 999, 70)}
	options.Devices = func(maker, _ string, size image.Point) []image.Rectangle {
		if maker != "Acme" {
			return nil
		}
		return []image.Rectangle{image.Rect(0, 0, size.X, 10)}
	}
	region := set().SetInt(tag.RegionLocationMinX0, 5).SetInt(tag.RegionLocationMinY0, 0).SetInt(tag.RegionLocationMaxX1, 159).SetInt(tag.RegionLocationMaxY1, 159)
	got := scrub(t, echo().SetItems(tag.SequenceOfUltrasoundRegions, region), options)
	want := []string{
		"BURNED_IN_MODALITY_RULE device_profile", "BURNED_IN_MODALITY_RULE outside_regions", "USER_MASK_REGION_SELECTED drawn", "BURNED_IN_TEXT_DETECTED strokes",
	}
	if got.Status != deid.StatusReleased || !slices.Equal(got.maskRules(), want) {
		t.Fatalf("%s, by %q", got.Status, got.maskRules())
	}
	wantMasked(t, got.pixels(), got.Masks)
	if got.Text(tag.BurnedInAnnotation) != "NO" || !bytes.Contains(got.raw, []byte("113101")) {
		t.Error("the header does not say that the pixels were cleaned")
	}
	var stored deid.Trace
	binary, _ := got.Trace.MarshalBinary()
	if err := stored.UnmarshalBinary(binary); err != nil || slices.Collect(stored.Decisions(deid.Filter{Reason: "user_mask_region_selected"}))[0].Region != [4]uint32{150, 60, 10, 10} {
		t.Errorf("the stored trace lacks the drawn box: %v", err)
	}
}

func TestAutoHoldsWhatNothingClearsAndMaskTrustsTheDetector(t *testing.T) {
	t.Setenv("PATH", "")
	if got := scrub(t, echo(), inMode(t, deid.PixelsAuto)); got.Status != deid.StatusHeld || got.Reason != deid.ReasonBurnedInAnnotation {
		t.Errorf("auto: %s, %s", got.Status, got.Reason)
	}
	got := scrub(t, echo(), inMode(t, deid.PixelsMask))
	wantMasked(t, got.pixels(), got.Masks)
	if kept := scrub(t, echo(), inMode(t, deid.PixelsKeep)); !bytes.HasPrefix(kept.pixels(), labelled().Pix) || !kept.decided("PixelData", "retained", "USER_OVERRIDE_RETAINED") {
		t.Error("keep must change nothing, and be traced")
	}
}

func TestAutoReleasesWhatTesseractClears(t *testing.T) {
	testenv.Program(t, "tesseract")
	got := scrub(t, echo(), inMode(t, deid.PixelsAuto))
	if got.Status != deid.StatusReleased {
		t.Fatalf("%s, %s", got.Status, got.Reason)
	}
	wantMasked(t, got.pixels(), got.Masks)
}

// unflagged is a CT of two frames, of which the second is last. Nothing in its header speaks of text.
func unflagged(last *image.Gray) *dicom.DataSet {
	return echo().SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.2.1").SetText(tag.Modality, "CT").SetText(tag.BurnedInAnnotation, "NO").
		SetBytes(tag.PixelData, append(bytes.Repeat([]byte{paper}, screenSide*screenSide), last.Pix...))
}

func TestTextIsFoundWhateverTheHeaderSays(t *testing.T) {
	t.Setenv("PATH", "")
	if got := scrub(t, unflagged(labelled()), inMode(t, deid.PixelsAuto)); got.Status != deid.StatusHeld || got.Reason != "text_found" {
		t.Errorf("auto: %s, %s", got.Status, got.Reason)
	}
	got := scrub(t, unflagged(labelled()), inMode(t, deid.PixelsMask))
	wantMasked(t, got.pixels(), got.Masks)
	kept := scrub(t, unflagged(labelled()), inMode(t, deid.PixelsKeep))
	if !bytes.HasSuffix(kept.pixels(), labelled().Pix) || !kept.decided("PixelData", "retained", "USER_OVERRIDE_RETAINED") {
		t.Error("keep must change nothing, and be traced")
	}
	if cut := scrub(t, unflagged(labelled()).SetInt(tag.NumberOfFrames, 3), inMode(t, deid.PixelsMask)); cut.Status != deid.StatusHeld || cut.Reason != "pixels_damaged" {
		t.Errorf("what cannot be screened is %s, %s", cut.Status, cut.Reason)
	}
}

func TestAProfileCanKeepMeasurements(t *testing.T) {
	testenv.Program(t, "tesseract")
	picture, measured := labelled(), image.Rect(0, 0, screenSide, 60)
	(&font.Drawer{Dst: picture, Src: image.White, Face: inconsolata.Bold8x16, Dot: fixed.P(30, 40)}).DrawString("LEFT KIDNEY")
	data := echo().SetInt(tag.NumberOfFrames, 1).SetBytes(tag.PixelData, picture.Pix)
	for profile, kept := range map[string]bool{"": false, profileFile(t, "extends = 'research'\n[pixels]\nkeep_measurements = true"): true} {
		got := scrub(t, data, under(t, profile))
		if got.Status != deid.StatusReleased || slices.ContainsFunc(got.Masks, measured.Overlaps) == kept || !slices.ContainsFunc(got.Masks, image.Pt(60, 125).In) {
			t.Errorf("kept should be %t: %s, with masks %v", kept, got.Status, got.Masks)
		}
	}
}

func TestSlides(t *testing.T) {
	t.Setenv("PATH", "")
	slide := func(kind string) *dicom.DataSet {
		return unflagged(labelled()).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.77.1.6").SetText(tag.Modality, "SM").
			SetText(tag.ImageType, "ORIGINAL", "PRIMARY", kind, "NONE").SetInt(tag.TotalPixelMatrixColumns, 2*screenSide)
	}
	for _, data := range []*dicom.DataSet{slide("LABEL"), slide("OVERVIEW"), slide("VOLUME").SetText(tag.SpecimenLabelInImage, "YES")} {
		if got := scrub(t, data, inMode(t, deid.PixelsMask)); got.Reason != "slide_label" {
			t.Errorf("a label is %s (%s)", got.Status, got.Reason)
		}
	}
	got := scrub(t, slide("VOLUME"), inMode(t, deid.PixelsMask))
	wantMasked(t, got.pixels()[:screenSide*screenSide], nil)
	wantMasked(t, got.pixels()[screenSide*screenSide:], got.Masks)
}

func TestAScanThatMasksWouldHideIsHeld(t *testing.T) {
	t.Setenv("PATH", "")
	picture := labelled()
	for i := range picture.Pix {
		picture.Pix[i] = uint8(i % screenSide / 2)
	}
	for y := 30; y < screenSide; y += 30 {
		(&font.Drawer{Dst: picture, Src: image.White, Face: inconsolata.Bold8x16, Dot: fixed.P(30, y)}).DrawString("VONRELU KASDA")
	}
	data, options := echo().SetBytes(tag.PixelData, slices.Repeat(picture.Pix, 2)), inMode(t, deid.PixelsAuto)
	options.Devices = func(string, string, image.Point) []image.Rectangle { return []image.Rectangle{image.Rect(0, 0, 9, 9)} }
	if got := scrub(t, data, options); got.Status != deid.StatusHeld || got.Reason != "masks_hide_scan" {
		t.Errorf("%s, %s", got.Status, got.Reason)
	}
}

func TestDataPastTheLastFrameDoesNotRideAlong(t *testing.T) {
	t.Setenv("PATH", "")
	blank := bytes.Repeat([]byte{paper}, screenSide*screenSide)
	got := scrub(t, echo().SetInt(tag.NumberOfFrames, 1).SetBytes(tag.PixelData, append(blank, labelled().Pix...)), inMode(t, deid.PixelsMask))
	if !bytes.Equal(got.pixels(), blank) {
		t.Error("a frame that was never searched was released")
	}
}

func TestWhatCannotBeDecodedOrMayShowAFace(t *testing.T) {
	t.Setenv("PATH", "")
	highThroughput := echo().SetInt(tag.NumberOfFrames, 1).Put(dicom.Element{
		Tag: tag.PixelData, VR: dicom.OB, Encapsulated: &dicom.Encapsulated{Fragments: []dicom.Bulk{dicom.BulkOf([]byte{0xFF, 0x4F, 0xFF, 0xD9})}},
	})
	for name, c := range map[string]struct {
		file           []byte
		status, reason rings.Code
	}{
		"no decoder":   {encode(t, highThroughput, "1.2.840.10008.1.2.4.201"), deid.StatusHeld, "needs_libgdcm_tools"},
		"a huge claim": {encode(t, echo().SetInt(tag.Rows, 65535).SetInt(tag.Columns, 65535), ""), deid.StatusHeld, "image_too_large"},
		"too few":      {encode(t, echo().SetInt(tag.NumberOfFrames, 3), ""), deid.StatusHeld, "pixels_damaged"},
		"a head":       {encode(t, scan().SetText(tag.BodyPartExamined, "HEAD"), ""), deid.StatusHeld, deid.ReasonHeadVolume},
		"in German":    {encode(t, scan().SetText(tag.ProtocolName, "Schädel_nativ"), ""), deid.StatusHeld, deid.ReasonHeadVolume},
		"a hip":        {encode(t, scan().SetText(tag.SeriesDescription, "femoral_head, head-first, craniocaudal"), ""), deid.StatusReleased, ""},
		"a portrait":   {encode(t, scan().SetText(tag.Modality, "XC"), ""), deid.StatusHeld, deid.ReasonFacePhoto},
		"an arm":       {encode(t, scan().SetText(tag.Modality, "XC").SetText(tag.BodyPartExamined, "ARM"), ""), deid.StatusReleased, ""},
	} {
		if got := scrubBytes(t, c.file, inMode(t, deid.PixelsMask)); got.Status != c.status || got.Reason != c.reason {
			t.Errorf("%s: %s, %s", name, got.Status, got.Reason)
		}
	}
	reviewed := inMode(t, deid.PixelsAuto)
	reviewed.Reviewed = true
	if got := scrub(t, scan().SetText(tag.BodyPartExamined, "HEAD"), reviewed); !got.decided("PixelData", "retained", "USER_OVERRIDE_RETAINED") {
		t.Errorf("a reviewed head is %s", got.Status)
	}
	if got := scrub(t, scan().SetText(tag.SeriesDescription, "Dose Report"), inMode(t, deid.PixelsAuto)); got.Reason != deid.ReasonSecondaryCapture {
		t.Errorf("a dose screen under CT is %s", got.Status)
	}
}

func TestPhotos(t *testing.T) {
	t.Setenv("PATH", "")
	var plain, lossless bytes.Buffer
	if jpeg.Encode(&plain, labelled(), nil) != nil || png.Encode(&lossless, labelled()) != nil {
		t.Fatal("cannot make the photos")
	}
	commented := slices.Concat(plain.Bytes()[:2], []byte("\xFF\xFE\x00\x05Roe"), plain.Bytes()[2:])
	run := func(file []byte, profile string, mode deid.PixelMode, reviewed bool) (deid.Result, []byte) {
		var out bytes.Buffer
		options := under(t, profile)
		options.Pixels, options.Reviewed = mode, reviewed
		result, err := deid.Scrub(t.Context(), &out, bytes.NewReader(file), int64(len(file)), options)
		if err != nil || (result.Status == deid.StatusReleased) != (out.Len() > 0) {
			t.Fatalf("%s, with %d bytes written: %v", result.Status, out.Len(), err)
		}
		return result, out.Bytes()
	}

	policy := profileFile(t, "extends = 'basic'\n[photos]\nmax_bytes = 9000\nderivatives = [{name = 'thumbnail', side = 32}]")
	kept, file := run(commented, policy, deid.PixelsKeep, false)
	if !bytes.Equal(file, plain.Bytes()) || kept.Extension != ".jpg" {
		t.Error("a kept photo must lose its comment, and nothing else")
	}
	if small, err := jpeg.DecodeConfig(bytes.NewReader(kept.Derivatives[0].Content)); err != nil || small.Width != 32 {
		t.Errorf("the thumbnail is %d wide: %v", small.Width, err)
	}
	masked, file := run(lossless.Bytes(), "", deid.PixelsMask, true)
	picture, err := png.Decode(bytes.NewReader(file))
	if err != nil || len(masked.Masks) == 0 {
		t.Fatalf("masks %v: %v", masked.Masks, err)
	}
	wantMasked(t, picture.(*image.Gray).Pix, masked.Masks)

	reasonOf := func(result deid.Result, _ []byte) rings.Code { return result.Reason }
	for want, got := range map[rings.Code]rings.Code{
		deid.ReasonFacePhoto:   reasonOf(run(commented, "", deid.PixelsMask, false)),
		deid.ReasonPhoto:       reasonOf(run(commented, "", deid.PixelsAuto, true)),
		"profile_is_for_dicom": reasonOf(run(commented, "basic", deid.PixelsKeep, true)),
		"photo_damaged":        reasonOf(run(commented[:300], "", deid.PixelsKeep, true)),
		"photo_too_large":      reasonOf(run(append(commented, make([]byte, 9000)...), policy, deid.PixelsKeep, true)),
		"heic":                 reasonOf(run([]byte("\x00\x00\x00\x18ftypheic...."), "", deid.PixelsKeep, true)),
	} {
		if got != want {
			t.Errorf("got %q, want %s", got, want)
		}
	}
	if _, err := deid.Load(profileFile(t, "extends = 'basic'\n[photos]\nretain_exif = ['GPSLatitude']")); err == nil || !strings.Contains(err.Error(), "identify") {
		t.Errorf("retaining a place: %v", err)
	}
}
