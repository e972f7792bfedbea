package gate

import (
	"cmp"
	"context"
	"image"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/features"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// pass takes a capture that may be an image through the gate.
func (k *Keeper) pass(ctx context.Context, capture catalog.Capture, move policy.Move) error {
	review, err := k.Catalog.Image(ctx, capture.ID)
	if err != nil {
		return err
	}
	patient, content, err := k.open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	imageRef := k.Catalog.Ref(rings.Features, patient.ImageID(capture.Record))
	cleared, err := k.askGate(ctx, capture, move, review, policy.Capture{
		Content: content, Size: content.Size(), Provisional: patient.Provisional, ImageID: imageRef.ID,
		Options: deid.Options{Key: patient.Key}, Pseudonym: patient.Pseudonym,
	}, content)
	if err != nil {
		return err
	}
	if review.Reviewed {
		// The features may be new, or now made with the reviewer's masks.
		err = k.Ring2.Store.Delete(ctx, move.To)
	}
	if err == nil {
		err = k.writeOnce(ctx, move.To, cleared)
	}
	if err == nil && cleared.Image != nil {
		err = k.writeOnce(ctx, imageRef, *cleared.Image)
	}
	if err == nil {
		err = k.Tell(ctx, patient.Pseudonym, move.To.ID)
	}
	if err == nil && cleared.ImageHeld != review.Held {
		err = k.Catalog.HoldImage(ctx, capture.ID, cleared.ImageHeld)
	}
	if err != nil {
		return err
	}
	return k.Catalog.Settle(ctx, capture, catalog.StateRing2, "")
}

// askGate completes asked from the tenant's rules and the reviewer's word.
func (k *Keeper) askGate(ctx context.Context, capture catalog.Capture, move policy.Move, review catalog.Image,
	asked policy.Capture, content ring1.Content,
) (policy.Record, error) {
	if err := k.Rules.decoding.Acquire(ctx, 1); err != nil {
		return policy.Record{}, err
	}
	defer k.Rules.decoding.Release(1)
	shown, err := studies.PictureOf(content)
	if err != nil {
		return policy.Record{}, err
	}
	if err := k.applyRules(ctx, &asked.Options, shown, review); err != nil {
		return policy.Record{}, err
	}
	var undecoded rings.Code
	if shown.HasPixels() {
		asked.WithImage, asked.WantsClean = k.Rules.allowsImage(shown.Modality()), k.Rules.cfg.Model.Takes(shown.Modality())
		asked.Measure = func(ctx context.Context, masks []image.Rectangle, clean bool) (policy.Features, error) {
			found, err := k.measure(ctx, shown, masks, clean && asked.WantsClean)
			if pixels.IsUndecodable(err) || dicom.IsBadInput(err) {
				undecoded = fault.CodeOf(err)
				return policy.Features{}, nil
			}
			return found, err
		}
	}
	commit := func(ctx context.Context, decision policy.Decision) error {
		if decision.Move.To != move.To { // of the image, which leaves the capture's state as it is
			return k.Catalog.Record(ctx, destinations.Decision(k.Site, capture.Patient, decision))
		}
		return k.commit(ctx, capture, decision)
	}
	cleared, err := k.gate(commit).Deidentify(ctx, move, asked)
	cleared.ImageHeld = cmp.Or(cleared.ImageHeld, undecoded)
	return cleared, err
}

func (k *Keeper) applyRules(ctx context.Context, options *deid.Options, shown studies.Picture, review catalog.Image) error {
	saved, err := k.savedBoxes(ctx, scannerOf(shown))
	options.Profile, options.Masks = k.Rules.profile, review.Masks
	options.Devices = func(maker, model string, size image.Point) []image.Rectangle {
		return slices.Concat(k.Rules.devices.Boxes(maker, model, size), saved)
	}
	if options.Reviewed = review.Cleared; review.Cleared {
		options.Pixels = deid.PixelsMask
	}
	return err
}

func (k *Keeper) measure(ctx context.Context, shown studies.Picture, masks []image.Rectangle, withModel bool) (policy.Features, error) {
	decoded, err := shown.Open(ctx)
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

// ErrNoDerivative reports a name that the tenant's profile does not have.
var ErrNoDerivative = fault.New("no_derivative", "there is no derivative of that name", "ask for thumbnail, web, or one that gate.profile names")

var usualSides = map[rings.Code]int{"thumbnail": 256, "web": 1600}

// Derive returns a smaller copy of a capture's image, unmasked, for a person to review. It is Ring 1 data, whose reading the caller has audited.
func (k *Keeper) Derive(ctx context.Context, capture catalog.Capture, name rings.Code) ([]byte, error) {
	side := cmp.Or(k.Rules.profile.Derivatives()[name], usualSides[name])
	if side == 0 {
		return nil, ErrNoDerivative
	}
	var file []byte
	err := k.withPicture(ctx, capture, func(_ ring1.Content, shown studies.Picture) (err error) {
		file, err = shown.Derive(ctx, side)
		return err
	})
	return file, err
}

// withPicture gives use its turn among those that decode.
func (k *Keeper) withPicture(ctx context.Context, capture catalog.Capture, use func(ring1.Content, studies.Picture) error) error {
	if err := k.Rules.decoding.Acquire(ctx, 1); err != nil {
		return err
	}
	defer k.Rules.decoding.Release(1)
	_, content, err := k.open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	shown, err := studies.PictureOf(content)
	if err != nil {
		return err
	}
	return use(content, shown)
}
