package catalog

import (
	"context"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Status counts captures and releases, all at one instant.
func (c *Catalog) Status(ctx context.Context) (wire.Status, error) {
	return database.QueryOne(ctx, c.db,
		func(s *wire.Status) []any {
			return []any{&s.Ring1, &s.Ring2, &s.Held, &s.Refused, &s.Pending, &s.Ring3}
		}, `
		SELECT count(*),
			count(*) FILTER (WHERE state = 'ring2'), count(*) FILTER (WHERE state = 'held'),
			count(*) FILTER (WHERE state = 'refused'), count(*) FILTER (WHERE state = 'pending'),
			(SELECT count(*) FROM releases WHERE tenant = ?1 AND state = 'published')
		FROM captures WHERE tenant = ?1`, c.tenant)
}

// A Stop is how many captures stay in Ring 1 for one reason.
type Stop struct {
	State, Reason rings.Code
	Captures      int64
}

// Stops counts the held and refused captures by reason, and the held images.
func (c *Catalog) Stops(ctx context.Context) ([]Stop, error) {
	return database.Query(ctx, c.db, func(s *Stop) []any { return []any{&s.State, &s.Reason, &s.Captures} }, `
		SELECT state, reason, count(*) FROM captures WHERE tenant = ?1 AND state IN ('held', 'refused') GROUP BY state, reason
		UNION ALL SELECT 'image_held', held, count(*) FROM images WHERE tenant = ?1 AND held != '' GROUP BY held
		ORDER BY 1, 3 DESC, 2`, c.tenant)
}

// OldestPending returns when the longest-waiting pending capture arrived, or the zero time.
func (c *Catalog) OldestPending(ctx context.Context) (Time, error) {
	return database.QueryOne(ctx, c.db, database.Column[Time], `SELECT min(received) FROM captures WHERE tenant = ? AND state = 'pending'`, c.tenant)
}
