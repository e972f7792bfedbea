package policy

import (
	"cmp"
	"context"
	"maps"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// A verdict is what the captures of one decision have in common.
type verdict struct {
	outcome, reason rings.Code
	ofImages        bool
}

// gathered is a batch that is not yet decided, with its document's content if it is allowed.
type gathered struct {
	Batch
	records []ring2doc.Record
	images  []ring2doc.PackedImage
	size    int
}

// A clearing sorts a series' findings into decisions and documents.
type clearing struct {
	*SeriesPass
	shared ring2doc.Series
	name   func() rings.ID
	write  func(rings.Ref, Record) error

	batches map[verdict]*gathered
	order   []verdict
}

func (c *clearing) take(ctx context.Context, found finding) error {
	var trace *deid.Trace
	if found.Trace != nil {
		if trace = new(deid.Trace); trace.UnmarshalBinary(found.Trace) != nil {
			return errNotInspected
		}
	}
	err := c.gather(ctx, verdict{found.Outcome, found.Reason, false}, found.Capture, func(into *gathered) {
		if into.Traces = append(into.Traces, trace); found.Outcome == OutcomeAllowed {
			found.Record.ID, found.Record.Series = found.RecordID, c.shared
			into.records, into.size = append(into.records, found.Record), into.size+found.Record.Size()
		}
	})
	if err != nil || found.Image == nil {
		return err
	}
	held := found.ImageHeld
	if !found.Reviewed {
		held = cmp.Or(c.series.FaceRisk, held)
	}
	if held != "" {
		return c.gather(ctx, verdict{OutcomeHeld, held, true}, found.Capture, func(*gathered) {})
	}
	if len(c.whole.Maps) > 0 {
		packed := ring2doc.Image{Maps: convertMaps(c.whole.Maps)}.Pack().Maps
		maps.Copy(packed, found.Image.Maps)
		found.Image.Maps, c.whole.Maps = packed, nil
	}
	return c.gather(ctx, verdict{OutcomeAllowed, "", true}, found.Capture, func(into *gathered) {
		into.images, into.size = append(into.images, *found.Image), into.size+found.Image.Size()
	})
}

func (c *clearing) gather(ctx context.Context, v verdict, capture rings.ID, fill func(*gathered)) error {
	into := c.batches[v]
	if into == nil {
		into = &gathered{Batch: Batch{OfImages: v.ofImages}}
		c.batches[v], c.order = into, append(c.order, v)
	}
	into.Captures = append(into.Captures, capture)
	if fill(into); !ring2doc.IsFull(len(into.Captures), into.size) {
		return nil
	}
	return c.flush(ctx, v)
}

func (c *clearing) flush(ctx context.Context, v verdict) (err error) {
	full := *c.batches[v]
	if *c.batches[v] = (gathered{Batch: Batch{OfImages: v.ofImages}}); len(full.Captures) == 0 {
		return nil
	}
	decision := c.decision
	decision.Batch, decision.Move.From.ID = &full.Batch, full.Captures[0]
	if v.outcome != OutcomeAllowed {
		decision.Outcome, decision.Reason = v.outcome, v.reason
		return c.gate.record(ctx, decision)
	}
	var cleared Record
	if v.ofImages {
		cleared.Content, err = ring2doc.PackImages(c.series.Pseudonym, c.shared.Edition, full.images)
	} else {
		cleared.Content, err = ring2doc.PackRecords(full.records)
	}
	if err != nil {
		return err
	}
	decision.Move.To.ID = c.name()
	if cleared.Permit, err = c.gate.allow(ctx, decision, cleared.Content); err != nil {
		return err
	}
	return c.write(decision.Move.To, cleared)
}
