package catalog

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Reply returns the stored answer to a request, or [ErrNotFound].
func (c *Catalog) Reply(ctx context.Context, lookup []byte) ([]byte, error) {
	return database.QueryOne(ctx, c.db, database.Column[[]byte], `SELECT reply FROM replies WHERE tenant = ? AND lookup = ? AND expires > ?`, c.tenant, lookup, Now())
}

// SaveReply stores an answer, and forgets those that have expired.
func (c *Catalog) SaveReply(ctx context.Context, lookup, reply []byte, expires time.Time) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.each(tx, Now(), `DELETE FROM replies WHERE tenant = ?1 AND expires <= ?2`); err != nil {
			return err
		}
		_, err := tx.Exec(`INSERT INTO replies (tenant, lookup, reply, expires) VALUES (?, ?, ?, ?)`, c.tenant, lookup, reply, Time{Time: expires})
		return err
	})
}
