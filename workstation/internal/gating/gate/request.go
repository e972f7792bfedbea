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
	"github.com/ringfence/ringfence/internal/measuring/results"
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
	found features.Found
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
	modalities := []string{shown.Modality()}
	if features.IsDermoscopy(shown, capture.Optics) {
		modalities = append(modalities, "DMS")
	}
	if asked.FromHeader = results.IsDXA(shown.Data()); shown.HasPixels() {
		asked.WithImage = slices.ContainsFunc(modalities, k.Rules.allowsImage) && !review.Rejected
		asked.WantsClean = slices.ContainsFunc(modalities, k.Rules.cfg.Model.Takes)
	}
	asked.Options.CloseUp = len(modalities) > 1
	asked.Measure = func(ctx context.Context, masks []image.Rectangle, clean bool) (_ policy.Features, err error) {
		asked.found, err = features.Of(ctx, shown, features.Asked{Optics: capture.Optics, Masks: masks, MayShowText: !clean})
		if err == nil && clean && asked.WantsClean {
			err = features.AskModel(ctx, &k.Rules.cfg.Model, shown, masks, &asked.found)
		}
		if pixels.IsUndecodable(err) || dicom.IsBadInput(err) {
			if !review.Rejected {
				asked.undecoded = fault.CodeOf(err)
			}
			err = nil
		}
		return asked.found.Features, err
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
