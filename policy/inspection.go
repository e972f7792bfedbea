package policy

import (
	"bytes"
	"cmp"
	"context"
	"image"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// likelyText are the risks at which a capture waits for a person, unless its text can be masked.
// With a lesser one its record moves on and names the risk, since a record has no pixels.
var likelyText = []rings.Code{
	deid.ReasonEmbeddedDocument, deid.ReasonBurnedInAnnotation, deid.ReasonUltrasound, deid.ReasonPhoto,
}

// An inspection is what de-identification made of a capture.
type inspection struct {
	outcome, reason rings.Code
	trace           *deid.Trace
	header          bytes.Buffer
	textRisk        rings.Code

	masks     []image.Rectangle
	clean     bool
	image     cappedBuffer
	imageHeld rings.Code
	faceRisk  rings.Code

	// record is set if the outcome allows it. shapes is nil if there are none, and empty if imageHeld is set.
	record ring2doc.Record
	shapes *ring2doc.Image
}

// judge parses the capture once, and has de-identification, masking and the measures work from that.
func (c *Capture) judge(ctx context.Context, record rings.ID) (_ *inspection, err error) {
	c.Options.Pseudonym = c.Pseudonym
	if o := c.Options; o.Profile == nil || o.Key.IsZero() || o.Pseudonym.IsZero() {
		return &inspection{outcome: OutcomeRefused, reason: ReasonIncompleteMove}, nil
	}
	if c.Options.Profile.KeepsIdentity() {
		return &inspection{outcome: OutcomeRefused, reason: ReasonKeepsIdentity}, nil
	}
	if c.Content, err = parsed.Read(c.Content, c.Size); err != nil {
		return nil, err
	}
	found, err := c.inspect(ctx)
	if err != nil || found.outcome != OutcomeAllowed {
		return found, err
	}
	var features Features
	if c.Measure != nil {
		if features, err = c.Measure(ctx, found.masks, found.clean); err != nil {
			return nil, err
		}
	}
	found.record = ring2doc.Record{
		Version: ring2doc.Version, Kind: ring2doc.KindRecord, Subject: c.Pseudonym, Provisional: c.Provisional,
		TextRisk: found.textRisk, Measures: usableMeasures(features.Measures), Embeddings: features.Embeddings,
		Methods: features.Methods, Notes: features.Notes, Header: found.header.Bytes(),
	}
	if !c.ImageID.IsZero() && (c.WithImage || len(features.Maps) > 0) {
		found.shapes = &ring2doc.Image{Version: ring2doc.Version, Kind: ring2doc.KindImage, Record: record, Subject: c.Pseudonym}
		found.addShapes(features.Maps)
	}
	return found, nil
}

func (found *inspection) addShapes(labelled map[rings.Code]LabelMap) {
	size := found.image.written
	for _, labels := range labelled {
		size += len(labels.Runs)
	}
	if size > maxImageBytes {
		found.imageHeld = cmp.Or(found.imageHeld, ReasonRecordTooLarge)
	}
	if found.imageHeld == "" {
		found.shapes.Maps, found.shapes.File = convertMaps(labelled), found.image.content
	}
}

// searchVoxels holds the maps of a lone capture that is a volume with a face.
func (found *inspection) searchVoxels(ctx context.Context, judged Capture) (err error) {
	if shown, ok := judged.Content.(*parsed.Capture); ok && found.shapes != nil && found.imageHeld == "" && !judged.Options.Reviewed {
		found.imageHeld, err = faces.InVoxels(ctx, shown)
	}
	return err
}

func (c *Capture) inspect(ctx context.Context) (*inspection, error) {
	found, options := &inspection{outcome: OutcomeAllowed}, c.Options
	options.HeaderOnly = true
	header, err := deid.Scrub(ctx, &found.header, c.Content, c.Size, options)
	if err != nil {
		return nil, err
	}
	found.trace, found.textRisk, found.faceRisk, found.clean = header.Trace, header.TextRisk, header.FaceRisk, header.TextRisk == ""
	if found.imageHeld = header.TextRisk; !options.Reviewed {
		found.imageHeld = cmp.Or(header.FaceRisk, header.TextRisk)
	}
	likely := slices.Contains(likelyText, header.TextRisk) && (!c.FromHeader || header.TextRisk == deid.ReasonEmbeddedDocument)
	switch {
	case header.Status == deid.StatusHeld:
		found.outcome, found.reason = OutcomeHeld, header.Reason
	case header.Status != deid.StatusReleased:
		found.outcome, found.reason = OutcomeRefused, header.Reason
	case found.header.Len() > ring2doc.MaxHeaderBytes:
		found.outcome, found.reason = OutcomeHeld, ReasonRecordTooLarge
	case likely || c.WithImage || len(options.Masks) > 0 || !found.clean && (c.WantsClean || options.Reviewed || options.Pixels == deid.PixelsMask):
		if err = c.inspectPixels(ctx, found); err == nil && c.isUnreviewedCloseUp() {
			return found, c.inspectCloseUp(ctx, found)
		}
		// Without a decoder nothing is made of the pixels, so the header can go alone.
		if likely && found.imageHeld != "" && found.imageHeld != deid.ReasonNoDecoder {
			found.outcome, found.reason = OutcomeHeld, found.imageHeld
		}
	}
	return found, err
}

func (c *Capture) isUnreviewedCloseUp() bool {
	return c.Options.CloseUp && c.Options.Pixels == deid.PixelsAuto
}

// inspectCloseUp holds a photo in which anything was found to mask. One that nothing could clear, for want of
// Tesseract, is searched again without it: that is enough for its measures and its mask, though not for the photo.
func (c *Capture) inspectCloseUp(ctx context.Context, found *inspection) (err error) {
	if found.imageHeld == deid.ReasonPhoto {
		alone := *c
		alone.WithImage, alone.Options.Pixels = false, deid.PixelsMask
		if err = alone.inspectPixels(ctx, found); c.WithImage {
			defer func() { found.imageHeld = cmp.Or(found.imageHeld, deid.ReasonPhoto) }()
		}
	}
	if found.imageHeld == "" && len(found.masks) > 0 {
		found.imageHeld = deid.ReasonPhoto
	}
	if found.imageHeld != "" && found.imageHeld != deid.ReasonNoDecoder {
		found.outcome, found.reason = OutcomeHeld, found.imageHeld
	}
	return err
}

func (c *Capture) inspectPixels(ctx context.Context, found *inspection) error {
	options, out := c.Options, io.Discard
	if options.HeaderOnly, options.FindMasks = !c.WithImage, true; c.WithImage {
		out = &found.image
	}
	whole, err := deid.Scrub(ctx, out, c.Content, c.Size, options)
	found.imageHeld = whole.Reason
	if whole.Status == deid.StatusReleased {
		found.trace, found.masks, found.clean = whole.Trace, whole.Masks, true
	} else if whole.Reason == deid.ReasonIdentifierRemains {
		found.trace = found.trace.Holding(whole.Trace)
	}
	return err
}

// A cappedBuffer counts what is written to it, and keeps it while Ring 2 would take it.
type cappedBuffer struct {
	content []byte
	written int
}

func (b *cappedBuffer) Write(p []byte) (int, error) {
	if b.written += len(p); b.written <= maxImageBytes {
		b.content = append(b.content, p...)
	}
	return len(p), nil
}
