package gate

import (
	"context"
	"image"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// A request is what the gate is asked about one capture, and what measuring it has found.
type request struct {
	policy.Capture
	measures map[rings.Code]float64
	// undecoded is why the pixels could not be measured.
	undecoded rings.Code
}

// withCapture opens and parses a capture, and gives use its turn among those that decode.
func (k *Keeper) withCapture(ctx context.Context, patient patients.Patient, capture catalog.Capture, use func(*parsed.Capture) error) error {
	if err := k.Rules.decoding.Acquire(ctx, 1); err != nil {
		return err
	}
	defer k.Rules.decoding.Release(1)
	content, err := k.open(ctx, patient, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	shown, err := parsed.Read(content, content.Size())
	if err != nil {
		return err
	}
	return use(shown)
}

// withPicture is [Keeper.withCapture] for a capture whose patient is not at hand.
func (k *Keeper) withPicture(ctx context.Context, capture catalog.Capture, use func(*parsed.Capture) error) error {
	patient, err := k.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return err
	}
	return k.withCapture(ctx, patient, capture, use)
}

func (k *Keeper) open(ctx context.Context, patient patients.Patient, capture catalog.Capture) (ring1.Content, error) {
	return ring1.OpenWrapped(ctx, k.Ring1, k.Catalog.Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
}

// request applies the tenant's rules and the reviewer's decision.
func (k *Keeper) request(ctx context.Context, patient patients.Patient, capture catalog.Capture, review catalog.Image,
	shown *parsed.Capture, boxes *boxCache,
) (*request, error) {
	asked := &request{Capture: policy.Capture{
		Content: shown, Size: shown.Size(), Options: deid.Options{Key: patient.Key}, Pseudonym: patient.Pseudonym, Provisional: patient.Provisional,
	}}
	if !review.Rejected {
		asked.ImageID = patient.ImageID(capture.Record)
	}
	if shown.HasPixels() {
		asked.WithImage = k.Rules.allowsImage(shown.Modality()) && !review.Rejected
		asked.WantsClean = k.Rules.cfg.Model.Takes(shown.Modality())
		asked.Measure = func(ctx context.Context, masks []image.Rectangle, clean bool) (policy.Features, error) {
			found, err := k.measure(ctx, shown, masks, clean && asked.WantsClean)
			if pixels.IsUndecodable(err) || dicom.IsBadInput(err) {
				if !review.Rejected {
					asked.undecoded = fault.CodeOf(err)
				}
				return policy.Features{}, nil
			}
			asked.measures = found.Measures
			return found, err
		}
	}
	return asked, k.applyRules(ctx, &asked.Options, shown, review, boxes)
}

func (k *Keeper) applyRules(ctx context.Context, options *deid.Options, shown *parsed.Capture, review catalog.Image, boxes *boxCache) error {
	saved, err := boxes.of(ctx, k, scannerOf(shown))
	options.Profile, options.Masks = k.Rules.profile, review.Masks
	options.Devices = func(maker, model string, size image.Point) []image.Rectangle {
		return slices.Concat(k.Rules.devices.Boxes(maker, model, size), saved)
	}
	// One slice does not show a reviewer the face that its series has.
	if options.Reviewed = review.FaceApproved || review.Cleared && !faces.IsSlices(shown.Data()); review.Cleared {
		options.Pixels = deid.PixelsMask
	}
	return err
}

func (k *Keeper) measure(ctx context.Context, shown *parsed.Capture, masks []image.Rectangle, withModel bool) (policy.Features, error) {
	decoded, err := shown.Image(ctx)
	if err != nil {
		return policy.Features{}, err
	}
	source := features.Source{Data: shown.Data(), Image: decoded, Masks: masks}
	found, err := features.Measure(ctx, source)
	if err == nil && withModel {
		err = k.Rules.cfg.Model.Ask(ctx, source, &found)
	}
	return found, err
}

// A boxCache has the saved boxes of the scanner that was last asked about, which in a series is always the same.
type boxCache struct {
	mu      sync.Mutex
	scanner wire.Scanner
	boxes   []image.Rectangle
}

func (c *boxCache) of(ctx context.Context, k *Keeper, scanner *wire.Scanner) ([]image.Rectangle, error) {
	if scanner == nil {
		return nil, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.scanner != *scanner {
		boxes, err := k.savedBoxes(ctx, scanner)
		if err != nil {
			return nil, err
		}
		c.scanner, c.boxes = *scanner, boxes
	}
	return c.boxes, nil
}
