package gate

import (
	"context"
	"image"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Preview says what the gate would paint black if a reviewer released a capture with these boxes. Nothing moves.
func (k *Keeper) Preview(ctx context.Context, capture catalog.Capture, drawn []image.Rectangle) (wire.MaskPreview, error) {
	preview := wire.MaskPreview{Masks: []wire.Mask{}}
	err := k.withPicture(ctx, capture, func(shown *parsed.Capture) error {
		preview.Scanner = scannerOf(shown)
		// No key decides where a mask goes.
		options := deid.Options{Key: rings.NewKey(), FindMasks: true, HeaderOnly: !k.Rules.allowsImage(shown.Modality())}
		if err := k.applyRules(ctx, &options, shown, catalog.Image{Cleared: true, FaceApproved: true, Masks: drawn}, new(boxCache)); err != nil {
			return err
		}
		result, err := deid.Scrub(ctx, io.Discard, shown, shown.Size(), options)
		if err != nil {
			return err
		}
		if result.Status != deid.StatusReleased {
			preview.StillHeld = new(catalog.WithAttribute(Explain(result.Reason), result.Trace))
		}
		for decision := range result.Trace.Decisions(deid.Filter{}) {
			if at := decision.Region; at != [4]uint32{} {
				preview.Masks = append(preview.Masks, wire.Mask{Rule: decision.Rule, Box: wire.Box{int(at[0]), int(at[1]), int(at[2]), int(at[3])}})
			}
		}
		return nil
	})
	return preview, err
}
