package policy

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"image"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// maxRecordHeader bounds what a cloud worker has to hold in memory for one record.
const maxRecordHeader = 32 << 20

// likelyText are the risks at which a capture waits for a person, unless its text can be masked.
// With a lesser one its record moves on and names the risk, since a record has no pixels.
var likelyText = []rings.Code{
	deid.ReasonEmbeddedDocument, deid.ReasonBurnedInAnnotation, deid.ReasonUltrasound, deid.ReasonPhoto,
}

// A Capture is the plaintext of a Ring 1 object, and what is known of it.
type Capture struct {
	Content io.ReaderAt
	Size    int64
	// Options need the profile and the patient's key.
	Options deid.Options
	// Pseudonym is random, and is all that Ring 2 knows the patient by.
	Pseudonym rings.ID
	// Provisional says that the patient may be the same person as another.
	Provisional bool

	// Measure, if set, computes features with masks painted black. clean says that no text is left then.
	Measure func(ctx context.Context, masks []image.Rectangle, clean bool) (Features, error)
	// WantsClean has any image that may hold text searched, and not only one that is likely to.
	WantsClean bool
	// ImageID names the Ring 2 object for the maps and the image. Without it, neither leaves.
	ImageID rings.ID
	// WithImage lets the image itself leave, once it is cleared.
	WithImage bool
}

// IsPHI implements phi.Marker.
func (Capture) IsPHI() {}

// A Record is what the de-identification gate cleared.
type Record struct {
	// Content is the Ring 2 document, which is what Permit covers.
	Content []byte
	Permit  Permit
	// Image, if set, is the document with the maps and the image.
	Image *Record
	// ImageHeld is why they stay in Ring 1, if there are any and they do.
	ImageHeld rings.Code
}

// Deidentify passes a capture from Ring 1 to Ring 2 as a de-identified header
// and its features. Maps and pixels need a decision and a permit of their own.
func (g *Gate) Deidentify(ctx context.Context, move Move, capture Capture) (Record, error) {
	decision, err := g.enter(ctx, move, GateDeidentify)
	if err != nil {
		return Record{}, err
	}
	capture.Options.Pseudonym = capture.Pseudonym
	if o := capture.Options; o.Profile == nil || o.Key.IsZero() || o.Pseudonym.IsZero() {
		return Record{}, g.stop(ctx, decision, OutcomeRefused, ReasonIncompleteMove)
	}
	if capture.Options.Profile.KeepsIdentity() {
		return Record{}, g.stop(ctx, decision, OutcomeRefused, ReasonKeepsIdentity)
	}
	found, err := capture.inspect(ctx)
	if err != nil {
		return Record{}, err
	}
	if decision.Trace = found.trace; found.outcome != OutcomeAllowed {
		return Record{}, g.stop(ctx, decision, found.outcome, found.reason)
	}
	var features Features
	if capture.Measure != nil {
		if features, err = capture.Measure(ctx, found.masks, found.clean); err != nil {
			return Record{}, err
		}
	}
	cleared, err := g.clear(ctx, decision, ring2doc.Record{
		Version: ring2doc.Version, Kind: ring2doc.KindRecord, Subject: capture.Pseudonym, Provisional: capture.Provisional,
		TextRisk: found.textRisk, Measures: usableMeasures(features.Measures), Embeddings: features.Embeddings, Header: found.header.Bytes(),
	})
	if err == nil && !capture.ImageID.IsZero() && (capture.WithImage || len(features.Maps) > 0) {
		decision.Trace, decision.Move.To.ID = nil, capture.ImageID
		err = g.clearImage(ctx, decision, found, imageDocument{
			Version: ring2doc.Version, Kind: ring2doc.KindImage, Record: move.To.ID, Subject: capture.Pseudonym, Maps: features.Maps,
		}, &cleared)
	}
	if err != nil {
		return Record{}, err
	}
	return cleared, nil
}

func (g *Gate) clear(ctx context.Context, decision Decision, document any) (Record, error) {
	content, err := json.Marshal(document)
	if err != nil {
		return Record{}, err
	}
	permit, err := g.allow(ctx, decision, content)
	if err != nil {
		return Record{}, err
	}
	return Record{Content: content, Permit: permit}, nil
}

// An imageDocument is what Ring 2 may hold of a capture's shapes.
type imageDocument struct {
	Version int                     `json:"version"`
	Kind    rings.Code              `json:"kind"`
	Record  rings.ID                `json:"record"`
	Subject rings.ID                `json:"subject"`
	Maps    map[rings.Code]LabelMap `json:"maps,omitempty"`
	File    []byte                  `json:"file,omitempty"`
}

func (g *Gate) clearImage(ctx context.Context, decision Decision, found *inspection, document imageDocument, into *Record) error {
	size := found.image.written
	for _, labels := range document.Maps {
		size += len(labels.Runs)
	}
	if into.ImageHeld = found.imageHeld; size > maxImageBytes {
		into.ImageHeld = cmp.Or(into.ImageHeld, ReasonRecordTooLarge)
	}
	if into.ImageHeld != "" {
		decision.Outcome, decision.Reason = OutcomeHeld, into.ImageHeld
		return g.record(ctx, decision)
	}
	document.File = found.image.content
	cleared, err := g.clear(ctx, decision, document)
	into.Image = &cleared
	return err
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
}

func (c *Capture) inspect(ctx context.Context) (*inspection, error) {
	found, options := &inspection{outcome: OutcomeAllowed}, c.Options
	options.HeaderOnly = true
	header, err := deid.Scrub(ctx, &found.header, c.Content, c.Size, options)
	if err != nil {
		return nil, err
	}
	found.trace, found.textRisk, found.clean = header.Trace, header.TextRisk, header.TextRisk == ""
	if found.imageHeld = header.TextRisk; !options.Reviewed {
		found.imageHeld = cmp.Or(header.FaceRisk, header.TextRisk)
	}
	likely := slices.Contains(likelyText, header.TextRisk)
	switch {
	case header.Status == deid.StatusHeld:
		found.outcome, found.reason = OutcomeHeld, header.Reason
	case header.Status != deid.StatusReleased:
		found.outcome, found.reason = OutcomeRefused, header.Reason
	case found.header.Len() > maxRecordHeader:
		found.outcome, found.reason = OutcomeHeld, ReasonRecordTooLarge
	case likely || c.WithImage || len(options.Masks) > 0 || !found.clean && (c.WantsClean || options.Reviewed):
		err = c.inspectPixels(ctx, found)
		// Without a decoder nothing is made of the pixels, so the header can go alone.
		if likely && found.imageHeld != "" && found.imageHeld != deid.ReasonNoDecoder {
			found.outcome, found.reason = OutcomeHeld, found.imageHeld
		}
	}
	return found, err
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
