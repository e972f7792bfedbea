package catalog

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ErrSeriesChanged reports a decision about other captures than are held now.
var ErrSeriesChanged = fault.New("series_changed", "the number of captures that are held for the series' face is not the one that was given",
	"look at the series again, since more of it may have arrived")

// DecideFace stores one decision for the captures of a series whose images are held, and unless it is a rejection makes them pending again.
func (c *Catalog) DecideFace(ctx context.Context, series rings.ID, held []rings.ID, decision rings.Code, events ...audit.Event) error {
	rejects, word := decision == wire.FaceReject, map[rings.Code]string{wire.FaceRelease: ", face_approved = 1", wire.FaceReject: ", rejected = 1"}[decision]
	return c.db.Write(ctx, func(tx database.Tx) error {
		for _, id := range held {
			changed, err := tx.Exec(`UPDATE images SET held = ''`+word+` WHERE tenant = ? AND capture = ? AND held != ''`, c.tenant, id)
			if err == nil && changed == 0 {
				err = ErrSeriesChanged
			}
			if err == nil && !rejects {
				_, err = tx.Exec(`UPDATE captures SET state = 'pending', reason = '' WHERE tenant = ? AND id = ? AND state = 'ring2'`, c.tenant, id)
			}
			if err != nil {
				return err
			}
		}
		if column := map[rings.Code]string{wire.FaceDeface: "deface", wire.FaceReject: "rejected"}[decision]; column != "" {
			if _, err := tx.Exec(`UPDATE series SET `+column+` = 1 WHERE tenant = ? AND id = ?`, c.tenant, series); err != nil {
				return err
			}
		}
		return c.appendEvents(tx, events...)
	})
}

// RejectImages keeps in Ring 1 those of late captures whose series a reviewer has rejected.
func (c *Catalog) RejectImages(ctx context.Context, captures []rings.ID) error {
	if len(captures) == 0 {
		return nil
	}
	return c.db.Write(ctx, func(tx database.Tx) error {
		for _, id := range captures {
			if _, err := tx.Exec(`INSERT INTO images (tenant, capture, rejected) VALUES (?, ?, 1)
				ON CONFLICT (tenant, capture) DO UPDATE SET held = '', rejected = 1`, c.tenant, id); err != nil {
				return err
			}
		}
		return nil
	})
}
