package catalog

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"iter"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

var errCheckpoint = fault.New("audit_checkpoint_damaged", "a stored checkpoint of the audit log is damaged",
	"restore the catalog from a backup; the archive gives back the events since")

// LogSize returns how many events the audit log holds.
func (c *Catalog) LogSize(ctx context.Context) (int64, error) {
	return database.QueryOne(ctx, c.db, database.Column[int64], `SELECT coalesce(max(position), -1) + 1 FROM audit_events WHERE tenant = ?`, c.tenant)
}

// StoredEvents returns the events at the places from first up to, but without, until.
func (c *Catalog) StoredEvents(ctx context.Context, first, until int64) ([][]byte, error) {
	return database.Query(ctx, c.db, database.Column[[]byte],
		`SELECT event FROM audit_events WHERE tenant = ? AND position >= ? AND position < ? ORDER BY position`, c.tenant, first, until)
}

// CheckpointUpTo returns the last checkpoint over at most size events, or the zero one.
func (c *Catalog) CheckpointUpTo(ctx context.Context, size int64) (audit.Checkpoint, error) {
	return c.checkpoint(ctx, `size <= ? ORDER BY size DESC`, size)
}

func (c *Catalog) checkpoint(ctx context.Context, choice string, size int64) (found audit.Checkpoint, err error) {
	type row struct{ tree, note []byte }
	stored, err := database.QueryOne(ctx, c.db, func(r *row) []any { return []any{&r.tree, &r.note} },
		`SELECT tree, note FROM audit_checkpoints WHERE tenant = ? AND `+choice+` LIMIT 1`, c.tenant, size)
	switch {
	case errors.Is(err, database.ErrNoRow):
		return found, nil
	case err != nil:
		return found, err
	case json.Unmarshal(stored.tree, &found.Tree) != nil || !found.Tree.Valid():
		return audit.Checkpoint{}, errCheckpoint
	}
	found.Note = string(stored.note)
	return found, nil
}

// Segments yields the log from the checkpoint of a size on, as far as it has checkpoints.
func (c *Catalog) Segments(ctx context.Context, size int64) iter.Seq2[audit.Segment, error] {
	return func(yield func(audit.Segment, error) bool) {
		last, err := c.CheckpointUpTo(ctx, size)
		for err == nil {
			next := audit.Segment{Start: last.Tree}
			if next.Checkpoint, err = c.checkpoint(ctx, `size > ? ORDER BY size`, last.Tree.Size); err != nil {
				break
			}
			if next.Tree.Size <= last.Tree.Size {
				return
			}
			if next.Events, err = c.StoredEvents(ctx, last.Tree.Size, next.Tree.Size); err == nil && !yield(next, nil) {
				return
			}
			last = next.Checkpoint
		}
		yield(audit.Segment{}, err)
	}
}

// AddCheckpoint stores the checkpoint that follows start, unless another has meanwhile.
func (c *Catalog) AddCheckpoint(ctx context.Context, start audit.Tree, next audit.Checkpoint) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if last, err := c.isLastCheckpoint(tx, start); err != nil || !last {
			return err
		}
		return c.insertCheckpoint(tx, next)
	})
}

func (c *Catalog) isLastCheckpoint(tx database.Tx, tree audit.Tree) (bool, error) {
	var stored []byte
	err := tx.QueryRow(`SELECT tree FROM audit_checkpoints WHERE tenant = ? ORDER BY size DESC LIMIT 1`, c.tenant).Scan(&stored)
	if errors.Is(err, sql.ErrNoRows) {
		return tree.Size == 0, nil
	}
	text, _ := json.Marshal(tree) // numbers and hashes
	return bytes.Equal(stored, text), err
}

func (c *Catalog) insertCheckpoint(tx database.Tx, checkpoint audit.Checkpoint) error {
	tree, _ := json.Marshal(checkpoint.Tree) // numbers and hashes
	_, err := tx.Exec(`INSERT INTO audit_checkpoints (tenant, size, tree, note) VALUES (?, ?, ?, ?)`, c.tenant, checkpoint.Tree.Size, tree, checkpoint.Note)
	return err
}
