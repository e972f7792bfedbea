package policy

import (
	"context"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/spill"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// waitingBytes of what a series has yielded stay in memory until its end.
const waitingBytes = 8 << 20

// A Series is what is known of one before its captures are read.
type Series struct {
	// Pseudonym and Provisional are as in a [Capture].
	Pseudonym   rings.ID
	Provisional bool
	// FaceRisk is what an earlier pass returned, from captures that this one may not see.
	FaceRisk rings.Code
	// Defaced says that the face was to be taken off each capture before it is inspected. An image
	// that still has its own is held, and so are all if their voxels show one together.
	Defaced bool
	// WorkDir is where a long series waits for its end, sealed. Empty means the system's folder for temporary files.
	WorkDir string
}

// A Batch is the captures that one [Decision] is about. Its move's source is the first of them.
type Batch struct {
	Captures []rings.ID
	// Traces is empty, or has an entry for each capture, which may be nil. Commit them with the decision.
	Traces []*deid.Trace
	// OfImages says that the decision is about their maps and pixels, and not their records.
	OfImages bool
}

// A SeriesPass takes the captures of one series from Ring 1 to Ring 2 together. Nothing is
// cleared until all were seen, since what one capture shows can hold the others.
//
// Call Inspect and then Add for each capture, then Clear, and always Close.
type SeriesPass struct {
	gate     *Gate
	decision Decision
	series   Series
	waiting  spill.List[finding]

	// mu guards volume and series.FaceRisk, which Add changes while Inspect reads them.
	mu     sync.Mutex
	volume faces.Volume
	// searched says that the volume has been judged since it last grew.
	searched bool
	whole    Features
}

// A Slice is what [SeriesPass.Inspect] made of one capture.
type Slice struct {
	found    finding
	sections []faces.Section
}

// Passes reports whether the capture's record can leave.
func (s Slice) Passes() bool { return s.found.Outcome == OutcomeAllowed }

// A finding is a judged capture, ready to be packed.
type finding struct {
	Capture, RecordID rings.ID
	Outcome, Reason   rings.Code
	Trace             []byte
	Record            ring2doc.Record
	Image             *ring2doc.PackedImage
	ImageHeld, Face   rings.Code
	Reviewed          bool
}

// OpenSeries starts a pass. The ids in move are those of any capture and any document of
// the series. Without a legal basis, the move is held as a whole.
func (g *Gate) OpenSeries(ctx context.Context, move Move, series Series) (*SeriesPass, error) {
	decision, err := g.enter(ctx, move, GateDeidentify)
	if err != nil {
		return nil, err
	}
	if series.FaceRisk == faces.Unchecked || series.Defaced {
		series.FaceRisk = "" // this pass may be able to read, or have removed, what that one could not
	}
	return &SeriesPass{gate: g, decision: decision, series: series, waiting: spill.List[finding]{Dir: series.WorkDir, Budget: waitingBytes}}, nil
}

// Inspect de-identifies, masks and measures the capture with this id, whose record will have the id record.
// Its maps and pixels may leave only if its ImageID is set, to any id. Inspect is safe for concurrent use.
func (p *SeriesPass) Inspect(ctx context.Context, id, record rings.ID, capture Capture) (Slice, error) {
	capture.Pseudonym, capture.Provisional = p.series.Pseudonym, p.series.Provisional
	if p.series.Defaced && !capture.Options.Reviewed {
		capture.Options.SeriesFaceRisk = faces.Unsure // which holds nothing that has been defaced
	}
	seen, err := capture.judge(ctx, record)
	if err != nil {
		return Slice{}, err
	}
	sections, err := p.sample(ctx, capture)
	if err != nil {
		return Slice{}, err
	}
	found := finding{
		Capture: id, RecordID: record, Outcome: seen.outcome, Reason: seen.reason, Record: seen.record,
		ImageHeld: seen.imageHeld, Face: seen.faceRisk, Reviewed: capture.Options.Reviewed,
	}
	if seen.shapes != nil {
		found.Image = new(seen.shapes.Pack())
	}
	if seen.trace != nil {
		found.Trace, err = seen.trace.MarshalBinary()
	}
	return Slice{found, sections}, err
}

// sample takes what the search for a face still lacks, from the pixels that judge has decoded.
func (p *SeriesPass) sample(ctx context.Context, capture Capture) ([]faces.Section, error) {
	shown, ok := capture.Content.(*parsed.Capture)
	if !ok { // it was refused unread
		return nil, nil
	}
	planes := faces.PlanesOf(shown.Data())
	p.mu.Lock()
	planes = slices.DeleteFunc(planes, func(at faces.Plane) bool { return p.series.FaceRisk != "" || p.volume.Has(at) })
	p.mu.Unlock()
	return faces.Sample(ctx, shown, planes)
}

// Add takes the slices in the order that the documents will have.
func (p *SeriesPass) Add(slice Slice) error {
	found := slice.found
	if found.Outcome == "" {
		return errNotInspected
	}
	// The slices of a volume show a face together, whichever of them says that it is of the head.
	p.mu.Lock()
	p.searched = false
	if p.volume.Add(slice.sections...); found.Face == deid.ReasonHeadVolume && !p.series.Defaced {
		p.series.FaceRisk = found.Face
	}
	p.mu.Unlock()
	size := found.Record.Size() + len(found.Trace)
	if found.Image != nil {
		size += found.Image.Size()
	}
	return p.waiting.Add(found, size)
}

// AddWhole takes the notes and the maps of the series as a whole. The maps leave with the first image that does.
func (p *SeriesPass) AddWhole(whole Features) { p.whole = whole }

var errNotInspected = fault.New("not_inspected", "a slice was added that the gate has not inspected", "add only what Inspect returns")

// FaceRisk returns why the captures that have been added may show a face, by their headers or their voxels, or "".
func (p *SeriesPass) FaceRisk() rings.Code {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.series.FaceRisk == "" && !p.searched {
		// The voxels are those that would leave, so this checks a cut too.
		if p.series.FaceRisk, p.searched = p.volume.Risk(), true; p.series.FaceRisk != "" && p.series.Defaced {
			p.series.FaceRisk = faces.Unsure
		}
	}
	return p.series.FaceRisk
}

// Clear commits a decision for every capture, in batches, and passes each cleared document to write
// under the id that name has just given it. edition counts the times that the series has been
// written, from 1, and measures are those of the whole series.
func (p *SeriesPass) Clear(ctx context.Context, edition int, measures map[rings.Code]float64, name func() rings.ID, write func(rings.Ref, Record) error) error {
	p.series.FaceRisk = p.FaceRisk()
	c := &clearing{
		SeriesPass: p, name: name, write: write, batches: map[verdict]*gathered{},
		shared: ring2doc.Series{Edition: edition, Measures: usableMeasures(measures), Notes: p.whole.Notes},
	}
	if err := p.waiting.Drain(func(found finding) error { return c.take(ctx, found) }); err != nil {
		return err
	}
	for _, v := range c.order {
		if err := c.flush(ctx, v); err != nil {
			return err
		}
	}
	return nil
}

// Close frees what the pass holds.
func (p *SeriesPass) Close() error { return p.waiting.Close() }
