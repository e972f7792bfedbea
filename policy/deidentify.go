package policy

import (
	"context"
	"encoding/json"
	"image"
	"io"

	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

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
	// FromHeader says that Measure leaves alone an image which is not clean, so that the record need not wait for its text.
	FromHeader bool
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

// Deidentify passes a lone capture from Ring 1 to Ring 2 as a de-identified header and its features.
// Maps and pixels need a decision and a permit of their own. For a series, see [Gate.OpenSeries].
func (g *Gate) Deidentify(ctx context.Context, move Move, capture Capture) (Record, error) {
	decision, err := g.enter(ctx, move, GateDeidentify)
	if err != nil {
		return Record{}, err
	}
	found, err := capture.judge(ctx, move.To.ID)
	if err == nil {
		err = found.searchVoxels(ctx, capture)
	}
	if err != nil {
		return Record{}, err
	}
	if decision.Trace = found.trace; found.outcome != OutcomeAllowed {
		return Record{}, g.stop(ctx, decision, found.outcome, found.reason)
	}
	cleared, err := g.clear(ctx, decision, found.record)
	if err != nil || found.shapes == nil {
		return cleared, err
	}
	decision.Trace, decision.Move.To.ID = nil, capture.ImageID
	if cleared.ImageHeld = found.imageHeld; cleared.ImageHeld != "" {
		decision.Outcome, decision.Reason = OutcomeHeld, cleared.ImageHeld
		err = g.record(ctx, decision)
	} else {
		cleared.Image = new(Record)
		*cleared.Image, err = g.clear(ctx, decision, found.shapes)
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
