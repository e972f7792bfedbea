package records

import (
	"cmp"
	"context"
	"errors"
	"image"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// An attachment is what is stored of one.
type attachment struct {
	wire.AttachmentFacts
	// Taken is when the photo's sender says that it was taken.
	Taken time.Time `json:"captured_at,omitzero"`
}

// attachmentID is the same for the same finding and capture, so that none is attached twice.
func (w *writing) attachmentID(finding, capture rings.ID) rings.ID {
	return patients.DeriveID(w.owner.Key, "attachment", finding.String()+capture.String())
}

// picture returns the capture that an image's id, or a capture's own, stands for, and what its sender has said of it.
func (w *writing) picture(id rings.ID) (capture rings.ID, facts wire.ImageFacts, err error) {
	row, err := w.row(w.ctx, id, recordrows.Image)
	if errors.Is(err, catalog.ErrNotFound) {
		return id, facts, nil
	}
	if err != nil {
		return id, facts, err
	}
	_, facts, err = w.openImage(w.ctx, row)
	return row.Capture, facts, err
}

// Attach ties one of the patient's images to a finding. If it is attached already, its box is replaced, provided that seen is its revision.
func (b *Book) Attach(ctx context.Context, actor policy.Actor, finding, imageID rings.ID, box wire.BoundingBox, seen int) (id rings.ID, _ error) {
	err := b.writeTo(ctx, actor, finding, recordrows.Finding, func(w *writing, _ recordrows.Entry) error {
		captureID, facts, err := w.picture(imageID)
		if err != nil || captureID.IsZero() {
			return cmp.Or[error](err, ErrNoContent)
		}
		switch capture, gone, err := b.Capture(ctx, w.owner, captureID); {
		case err != nil || gone != "" || capture.Kind != "" && capture.Kind != wire.KindPhoto:
			return cmp.Or[error](err, ErrOtherImage)
		case capture.Reason == catalog.ReasonQuarantined:
			return catalog.ErrQuarantined
		}
		id = w.attachmentID(finding, captureID)
		next := attachment{wire.AttachmentFacts{Finding: finding, Image: imageID, BoundingBox: w.normalised(box, image.Pt(facts.Width, facts.Height))}, facts.Taken}
		w.tell(EventFindingUpdated, finding)
		row, err := b.rows().Entry(ctx, id)
		if errors.Is(err, catalog.ErrNotFound) {
			add(w, recordrows.Entry{ID: id, Kind: recordrows.Attachment, Capture: captureID}, next)
			return nil
		}
		return cmp.Or(err, revise(w, row, func(_ *writing, row *recordrows.Entry, now *attachment) error {
			switch {
			case now.Detached || row.Revision == seen:
			case seen == 0:
				return wire.Invalid("revision", "is needed to replace the box, since this photo is attached already")
			default:
				return recordrows.ErrStale.With("latest revision", int64(row.Revision))
			}
			*now = next
			return nil
		}))
	})
	return id, err
}

// Detach takes an image from a finding. The image itself stays.
func (b *Book) Detach(ctx context.Context, actor policy.Actor, finding, imageID rings.ID) error {
	return b.writeTo(ctx, actor, finding, recordrows.Finding, func(w *writing, _ recordrows.Entry) error {
		capture, _, err := w.picture(imageID)
		row, rowErr := b.rows().Entry(ctx, w.attachmentID(finding, capture))
		if err = cmp.Or(err, rowErr); err != nil {
			return err
		}
		return revise(w, row, func(w *writing, _ *recordrows.Entry, now *attachment) error {
			now.Detached = true
			w.tell(EventFindingUpdated, now.Finding)
			return nil
		})
	})
}

// normalised returns a box as shares of the image's width and height. size is the image's, if that is known.
func (w *writing) normalised(box wire.BoundingBox, size image.Point) wire.BoundingBox {
	corners := []*float64{box.X1, box.Y1, box.X2, box.Y2}
	if corners[0] == nil && corners[1] == nil && corners[2] == nil && corners[3] == nil {
		return wire.BoundingBox{Source: box.Source, Confidence: box.Confidence, Primary: box.Primary}
	}
	w.wrong.Unless((box.Width == 0) == (box.Height == 0), "bbox_image_width_px", "goes with bbox_image_height_px")
	counted, whole := image.Pt(cmp.Or(box.Width, size.X), cmp.Or(box.Height, size.Y)), [2]float64{1, 1}
	if box.Coordinates == "pixel" {
		whole = [2]float64{float64(counted.X), float64(counted.Y)}
		w.wrong.Unless(counted.X > 0, "bbox_image_width_px", "is needed for a box in pixels, since the image's size is not known")
	}
	// A copy with other sides is cropped or turned, and its box would be of something else.
	if across, down := float64(counted.X*size.Y), float64(counted.Y*size.X); across > down*1.02 || down > across*1.02 {
		w.wrong.Add("bbox_image_width_px", "and the height are not in the upright image's proportions")
	}
	var shares [4]float64
	for i, name := range []string{"bbox_x1", "bbox_y1", "bbox_x2", "bbox_y2"} {
		if corners[i] == nil {
			w.wrong.Add(name, "is needed with the other corners")
		} else if whole[i%2] > 0 {
			shares[i] = *corners[i] / whole[i%2]
			w.wrong.Unless(shares[i] >= 0 && shares[i] <= 1, name, "is outside the image")
			w.wrong.Unless(i < 2 || shares[i] > shares[i%2], name, "must be past the first corner")
		}
	}
	box.X1, box.Y1, box.X2, box.Y2 = &shares[0], &shares[1], &shares[2], &shares[3]
	box.Coordinates, box.Width, box.Height = "normalized", cmp.Or(size.X, box.Width), cmp.Or(size.Y, box.Height)
	return box
}
