package catalog

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ErrOtherHistory reports a segment that the log cannot continue with.
var ErrOtherHistory = fault.New("audit_other_history", "the segment is of another history than the log", "see 'ringfence audit status'")

// Shipped returns how many events the named archive is known to hold.
func (c *Catalog) Shipped(ctx context.Context, archive string) (int64, error) {
	return database.QueryOne(ctx, c.db, database.Column[int64],
		`SELECT coalesce(max(size), 0) FROM audit_shipped WHERE tenant = ? AND archive = ?`, c.tenant, archive)
}

// SetShipped sets what [Catalog.Shipped] returns.
func (c *Catalog) SetShipped(ctx context.Context, archive string, size int64) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`INSERT INTO audit_shipped (tenant, archive, size) VALUES (?, ?, ?)
			ON CONFLICT (tenant, archive) DO UPDATE SET size = excluded.size`, c.tenant, archive, size)
		return err
	})
}

// Continue makes an archived segment the log's next one, and returns how many of
// its events were missing. Whatever the log has beyond its last checkpoint must
// agree with the segment, or else nothing changes: see [ErrOtherHistory].
func (c *Catalog) Continue(ctx context.Context, segment audit.Segment) (added int64, err error) {
	err = c.db.Write(ctx, func(tx database.Tx) error {
		last, err := c.isLastCheckpoint(tx, segment.Start)
		if err != nil {
			return err
		}
		if !last {
			return ErrOtherHistory
		}
		for i, event := range segment.Events {
			count, err := c.appendArchived(tx, event)
			if added += count; err != nil {
				return err
			}
			var there []byte
			err = tx.QueryRow(`SELECT event FROM audit_events WHERE tenant = ? AND position = ?`, c.tenant, segment.Start.Size+int64(i)).Scan(&there)
			if err != nil && !errors.Is(err, sql.ErrNoRows) {
				return err
			}
			if !bytes.Equal(there, event) {
				return ErrOtherHistory
			}
		}
		return c.insertCheckpoint(tx, segment.Checkpoint)
	})
	if err != nil {
		return 0, err
	}
	return added, nil
}

// TakeIn appends those events of another history that the log lacks, and returns how many they were.
func (c *Catalog) TakeIn(ctx context.Context, events [][]byte) (added int64, err error) {
	err = c.db.Write(ctx, func(tx database.Tx) error {
		for _, event := range events {
			count, err := c.appendArchived(tx, event)
			if added += count; err != nil {
				return err
			}
		}
		return nil
	})
	return added, err
}

// appendArchived keeps an event's very bytes, which a checkpoint has signed.
func (c *Catalog) appendArchived(tx database.Tx, text []byte) (int64, error) {
	var event struct{ ID, Tenant rings.ID }
	if json.Unmarshal(text, &event) != nil || event.ID.IsZero() || event.Tenant != c.tenant {
		return 0, errEvent
	}
	return c.appendStored(tx, event.ID, text)
}

// OtherHistories returns the last segment of each archived history that the log does not continue.
func (c *Catalog) OtherHistories(ctx context.Context) ([]string, error) {
	return database.Query(ctx, c.db, database.Column[string], `SELECT segment FROM audit_histories WHERE tenant = ? ORDER BY segment`, c.tenant)
}

// AddOtherHistory adds to [Catalog.OtherHistories], with the event that says so.
func (c *Catalog) AddOtherHistory(ctx context.Context, lastSegment string, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if _, err := tx.Exec(`INSERT INTO audit_histories (tenant, segment) VALUES (?, ?) ON CONFLICT DO NOTHING`, c.tenant, lastSegment); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
}
