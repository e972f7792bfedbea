package catalog

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"image"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// An Image is where a capture's pixels stand. The zero Image waits for nothing.
type Image struct {
	Capture rings.ID
	// Held is why the image or its maps stay in Ring 1, though its record is in Ring 2.
	Held rings.Code
	// Reviewed says that a person has sent it to the gate again, with Masks, and Cleared that they vouched for it.
	Reviewed, Cleared bool
	// Rejected says that a person has decided that it stays, however often its series is judged.
	Rejected bool
	Masks    []image.Rectangle
	// FaceApproved says that a person approved it while it was held for a face.
	FaceApproved bool
}

const selectImages = `SELECT capture, held, reviewed, cleared, rejected, masks, face_approved FROM images WHERE tenant = ? AND `

func (i *Image) fields() []any {
	return []any{&i.Capture, &i.Held, &i.Reviewed, &i.Cleared, &i.Rejected, asJSON{&i.Masks}, &i.FaceApproved}
}

// Image returns where a capture's pixels stand.
func (c *Catalog) Image(ctx context.Context, capture rings.ID) (Image, error) {
	found, err := database.QueryOne(ctx, c.db, (*Image).fields, selectImages+`capture = ?`, c.tenant, capture)
	if errors.Is(err, ErrNotFound) {
		return Image{Capture: capture}, nil
	}
	return found, err
}

// HeldImages returns up to limit held images, of captures with ids above after.
func (c *Catalog) HeldImages(ctx context.Context, after rings.ID, limit int) ([]Image, error) {
	return database.Query(ctx, c.db, (*Image).fields, selectImages+`held != '' AND capture > ? ORDER BY capture LIMIT ?`, c.tenant, after.String(), limit)
}

// HoldImage stores why an image stays, or with no reason that it does so no longer.
func (c *Catalog) HoldImage(ctx context.Context, capture rings.ID, reason rings.Code) error {
	return c.db.Write(ctx, func(tx database.Tx) error { return c.holdImage(tx, capture, reason) })
}

func (c *Catalog) holdImage(tx database.Tx, capture rings.ID, reason rings.Code) error {
	_, err := tx.Exec(`INSERT INTO images (tenant, capture, held) VALUES (?, ?, ?)
		ON CONFLICT (tenant, capture) DO UPDATE SET held = excluded.held WHERE images.rejected = 0`, c.tenant, capture, reason)
	return err
}

// Review stores a reviewer's decision on a capture or an image that is held, and makes the capture pending again.
func (c *Catalog) Review(ctx context.Context, review Image, event audit.Event) error {
	masks, err := json.Marshal(review.Masks)
	if err != nil {
		return err
	}
	return c.db.Write(ctx, func(tx database.Tx) error {
		var stopped, held rings.Code
		err := tx.QueryRow(`SELECT c.reason, coalesce(i.held, '') FROM captures c LEFT JOIN images i ON i.tenant = c.tenant AND i.capture = c.id
			WHERE c.tenant = ? AND c.id = ?`, c.tenant, review.Capture).Scan(&stopped, &held)
		if err != nil && !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		changed, err := tx.Exec(`UPDATE captures SET state = 'pending', reason = '' WHERE tenant = ?1 AND id = ?2 AND
			(state = 'held' OR state = 'ring2' AND EXISTS (SELECT 1 FROM images WHERE tenant = ?1 AND capture = ?2 AND held != ''))`,
			c.tenant, review.Capture)
		if err != nil {
			return err
		}
		if changed == 0 {
			return ErrNotHeld
		}
		if _, err := tx.Exec(`INSERT INTO images (tenant, capture, reviewed, cleared, masks, face_approved) VALUES (?, ?, 1, ?, ?, ?)
			ON CONFLICT (tenant, capture) DO UPDATE SET held = '', reviewed = 1, cleared = excluded.cleared, masks = excluded.masks,
				face_approved = CASE WHEN excluded.face_approved = 1 THEN 1 ELSE images.face_approved END`,
			c.tenant, review.Capture, review.Cleared, masks, review.Cleared && (faces.IsReason(stopped) || faces.IsReason(held))); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
}
