package deid

import (
	"context"
	"image"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/burnin"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// lossySyntaxes always lose detail, which a header must go on saying once they are gone.
var lossySyntaxes = []dicom.Syntax{
	"1.2.840.10008.1.2.4.50", "1.2.840.10008.1.2.4.51", "1.2.840.10008.1.2.4.53", "1.2.840.10008.1.2.4.55", nearLosslessJPEGLS,
}

const nearLosslessJPEGLS = "1.2.840.10008.1.2.4.81"

// pixelPolicy is the section [pixels] of a profile file.
type pixelPolicy struct {
	KeepMeasurements bool `toml:"keep_measurements"`
}

// wantsSearch reports whether an image with this risk is searched for text.
func (s *scrubber) wantsSearch(risk rings.Code) bool {
	return risk != "" && s.Pixels != PixelsKeep && s.Profile.purpose != hideNobody
}

// screen looks for text in an image whose header gives no reason to expect any. What it finds becomes the risk.
func (s *scrubber) screen(ctx context.Context) error {
	if s.risk != "" || s.file.Data.PixelElement() == nil || !s.wantsSearch(reasonUnscreened) {
		return nil
	}
	found, err := s.capture.ShowsText(ctx)
	if s.screened = err == nil && !found; found {
		s.risk = reasonTextFound
	}
	return err
}

// maskInstance masks what was drawn and what is found. It returns why the image is held, if it is.
func (s *scrubber) maskInstance(ctx context.Context) (hold rings.Code, err error) {
	data := s.file.Data
	if data.PixelElement() == nil || len(s.Masks) == 0 && !s.wantsSearch(s.risk) && !s.screened {
		return "", nil
	}
	// The edge of a cut through a face could hide half a word, or pass for one.
	decoded, err := s.capture.Stored(ctx)
	if err != nil {
		return "", err
	}
	if s.screened && len(s.Masks) == 0 && !decoded.Surplus {
		return "", nil
	}
	known := &burnin.Findings{Tiled: s.capture.IsTiled(), Expected: s.risk == reasonTextFound || s.risk == ReasonBurnedInAnnotation}
	if s.wantsSearch(s.risk) {
		if s.Devices != nil {
			known.Add(burnin.DeviceProfile, s.Devices(data.Text(tag.Manufacturer), data.Text(tag.ManufacturerModelName), decoded.Bounds().Size())...)
		}
		known.Add(burnin.OutsideRegions, outsideRegions(data, decoded.Bounds())...)
	}
	if hold, err := s.findMasks(ctx, decoded, known); hold != "" || err != nil {
		return hold, err
	}
	// What lies past the last frame was not searched, so it may not be copied.
	if len(s.masked) == 0 && !decoded.Surplus || s.HeaderOnly {
		return "", nil
	}
	return "", s.rewrite(ctx, known)
}

// rewrite replaces the pixel data with the decoded frames, masked.
func (s *scrubber) rewrite(ctx context.Context, found *burnin.Findings) error {
	decoded, err := s.capture.Image(ctx)
	if err != nil {
		return err
	}
	if s.rewritten = true; slices.Contains(lossySyntaxes, s.file.Syntax) {
		recordLoss(s.file, decoded)
	}
	return decoded.MaskFrames(ctx, s.file, found.BoxesIn)
}

// recordLoss says that the pixels were once compressed, how, and how far. Several classes require all three.
func recordLoss(file *dicom.File, decoded *pixels.Image) {
	data, method := file.Data, "ISO_10918_1"
	if file.Syntax == nearLosslessJPEGLS {
		method = "ISO_14495_1"
	}
	var stored int64
	if frames := data.PixelElement().Encapsulated; frames != nil {
		for _, fragment := range frames.Fragments {
			stored += fragment.Length
		}
	}
	if data.SetText(tag.LossyImageCompression, "01"); data.Text(tag.LossyImageCompressionMethod) == "" {
		data.SetText(tag.LossyImageCompressionMethod, method)
	}
	if data.Text(tag.LossyImageCompressionRatio) == "" && stored > 0 {
		whole := int64(decoded.Frames) * int64(decoded.Rows*decoded.Columns*decoded.Samples*decoded.BitsAllocated/8)
		data.SetFloat(tag.LossyImageCompressionRatio, float64(100*whole/stored)/100)
	}
}

// findMasks adds to the known masks, traces them all, and sets masked and searched.
func (s *scrubber) findMasks(ctx context.Context, decoded *pixels.Image, found *burnin.Findings) (hold rings.Code, err error) {
	hasProfile := slices.ContainsFunc(found.Masks, func(m burnin.Mask) bool { return m.Rule == burnin.DeviceProfile })
	for _, box := range s.Masks {
		found.Add(burnin.Drawn, box.Intersect(decoded.Bounds()))
	}
	frame := decoded.NewFrame()
	var pictures []*image.Gray
	views := func(index int) ([]*image.Gray, error) {
		if err := decoded.Read(ctx, index, frame); err != nil {
			return nil, err
		}
		pictures = frame.Views(pictures)
		return pictures, nil
	}
	if s.searched = s.wantsSearch(s.risk); s.searched {
		// Where no pixel leaves, Tesseract is needed only to clear the image.
		if err = found.Detect(decoded.Frames, views); err == nil && (!s.HeaderOnly || !hasProfile) {
			err = found.Verify(ctx, decoded.Frames, views, s.Pixels == PixelsAuto && !s.HeaderOnly)
		}
	}
	// Every frame must be known to decode before a byte is written.
	for index := 0; !s.searched && index < decoded.Frames && err == nil; index++ {
		err = decoded.Read(ctx, index, frame)
	}
	switch {
	case err != nil:
		return "", err
	case !s.searched || s.Pixels == PixelsMask:
	case found.Check == burnin.TextRemains:
		return reasonTextRemains, nil
	case found.Check != burnin.NoTextLeft && !hasProfile:
		return s.risk, nil
	default:
		if hides, err := found.HidesScan(views); hides || err != nil {
			return reasonMasksHideScan, err
		}
	}
	// A line in a cine may say something else in the next frame.
	if s.searched && s.Profile.pixels.KeepMeasurements && decoded.Frames == 1 {
		spared, err := found.SpareMeasurements(ctx, pictures)
		if err != nil {
			return "", err
		}
		if spared > 0 {
			s.note(pixelVerdict(retained, grounds{diagnostic, fromUser}), spared).rule = pixelRuleOf("measurement")
		}
	}
	s.masked = found.Boxes()
	for i, mask := range found.Masks {
		s.noteMask(i, mask)
	}
	return "", nil
}

// outsideRegions returns boxes over all that an ultrasound does not declare as its picture.
func outsideRegions(data *dicom.DataSet, whole image.Rectangle) []image.Rectangle {
	var regions []image.Rectangle
	for _, item := range data.Items(tag.SequenceOfUltrasoundRegions) {
		var corners [4]int
		for i, t := range []tag.Tag{tag.RegionLocationMinX0, tag.RegionLocationMinY0, tag.RegionLocationMaxX1, tag.RegionLocationMaxY1} {
			corners[i], _ = item.Int(t)
		}
		// Regions that do not fit were left from before the image was cropped or scaled.
		region := image.Rect(corners[0], corners[1], corners[2], corners[3])
		if region.Empty() || !region.In(whole) {
			return nil
		}
		regions = append(regions, image.Rectangle{region.Min, region.Max.Add(image.Pt(1, 1))})
	}
	const leastShare = 8 // less than an eighth is a trace or a colour bar, and no picture
	var declared int
	for _, region := range regions {
		declared += region.Dx() * region.Dy()
	}
	if len(regions) > burnin.MaxMasks/64 || declared*leastShare < whole.Dx()*whole.Dy() {
		return nil
	}
	return burnin.Outside(whole, regions)
}

// maskGrounds are the trace's words for each rule that finds a mask.
var maskGrounds = [...]struct {
	grounds
	rule rings.Code
}{
	burnin.Drawn:          {grounds{userMask, fromUserPixels}, "drawn"},
	burnin.DeviceProfile:  {grounds{modalityRule, fromModality}, "device_profile"},
	burnin.OutsideRegions: {grounds{modalityRule, fromModality}, "outside_regions"},
	burnin.Strokes:        {grounds{textDetected, fromModality}, "strokes"},
	burnin.Still:          {grounds{staticRegion, fromModality}, "still"},
	burnin.Recognised:     {grounds{textDetected, fromModality}, "tesseract"},
	burnin.Barcode:        {grounds{textDetected, fromModality}, "barcode"},
}

func (s *scrubber) noteMask(index int, mask burnin.Mask) {
	why := maskGrounds[mask.Rule]
	v := pixelVerdict(masked, why.grounds)
	v.tag = tag.Tag(index)
	e := s.note(v, 1)
	e.rule, e.region = pixelRuleOf(why.rule), [4]uint32{uint32(mask.Min.X), uint32(mask.Min.Y), uint32(mask.Dx()), uint32(mask.Dy())}
}

func isImageFault(err error) bool {
	return imageFaults[fault.CodeOf(err)] != "" || dicom.IsBadInput(err)
}

// undecodable turns an error about the image itself into its result.
func (s *scrubber) undecodable(cause error) (Result, bool) {
	reason := fault.CodeOf(cause)
	status, known := imageFaults[reason]
	if dicom.IsBadInput(cause) {
		status = StatusRefused
	} else if !known {
		return Result{}, false
	}
	result := s.held(reason)
	result.Status, result.Detail = status, fault.Describe(cause)
	return result, true
}
