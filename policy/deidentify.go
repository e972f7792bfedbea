package policy

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/record"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// maxRecordHeader bounds what a cloud worker has to hold in memory for one record.
const maxRecordHeader = 32 << 20

// likelyText are the risks at which a capture waits for a person. With a lesser
// one its record moves on and names the risk, since a record has no pixels.
var likelyText = []rings.Code{
	deid.ReasonEmbeddedDocument, deid.ReasonBurnedInAnnotation, deid.ReasonUltrasound, deid.ReasonPhoto,
}

// A Capture is the plaintext of a Ring 1 object, and what is known of its patient.
type Capture struct {
	Content io.ReaderAt
	Size    int64
	Profile *deid.Profile
	// PatientKey keys the new UIDs and the trace's checksums.
	PatientKey rings.Key
	// Pseudonym is random, and is all that Ring 2 knows the patient by.
	Pseudonym rings.ID
	// Provisional says that the patient may be the same person as another.
	Provisional bool
	// Measures are numbers computed from the pixels.
	Measures map[rings.Code]float64
}

// IsPHI implements phi.Marker.
func (Capture) IsPHI() {}

// A Record is what the de-identification gate cleared.
type Record struct {
	// Content is the Ring 2 document, which is what Permit covers.
	Content []byte
	Permit  Permit
}

// Deidentify passes a capture from Ring 1 to Ring 2 as a de-identified header
// and its measures. The pixels stay where they are.
func (g *Gate) Deidentify(ctx context.Context, move Move, capture Capture) (Record, error) {
	decision, err := g.enter(ctx, move, GateDeidentify)
	if err != nil {
		return Record{}, err
	}
	if capture.Profile == nil || capture.PatientKey.IsZero() || capture.Pseudonym.IsZero() {
		return Record{}, g.stop(ctx, decision, OutcomeRefused, ReasonIncompleteMove)
	}
	if capture.Profile.KeepsIdentity() {
		return Record{}, g.stop(ctx, decision, OutcomeRefused, ReasonKeepsIdentity)
	}
	var header bytes.Buffer
	result, err := deid.Scrub(&header, capture.Content, capture.Size, deid.Options{
		Profile: capture.Profile, HeaderOnly: true, Key: capture.PatientKey, Pseudonym: capture.Pseudonym,
	})
	if err != nil {
		return Record{}, err
	}
	decision.Trace = result.Trace
	if outcome, reason := verdict(result, header.Len()); outcome != OutcomeAllowed {
		return Record{}, g.stop(ctx, decision, outcome, reason)
	}
	content, err := json.Marshal(record.Record{
		Version: record.Version, Kind: record.KindRecord, Subject: capture.Pseudonym, Provisional: capture.Provisional,
		TextRisk: result.TextRisk, Measures: usableMeasures(capture.Measures), Header: header.Bytes(),
	})
	if err != nil {
		return Record{}, err
	}
	permit, err := g.allow(ctx, decision, content)
	if err != nil {
		return Record{}, err
	}
	return Record{content, permit}, nil
}

func verdict(result deid.Result, headerBytes int) (outcome, reason rings.Code) {
	switch {
	case result.Status == deid.StatusHeld:
		return OutcomeHeld, result.Reason
	case result.Status != deid.StatusReleased:
		return OutcomeRefused, result.Reason
	case slices.Contains(likelyText, result.TextRisk):
		return OutcomeHeld, result.TextRisk
	case headerBytes > maxRecordHeader:
		return OutcomeHeld, ReasonRecordTooLarge
	}
	return OutcomeAllowed, ""
}
