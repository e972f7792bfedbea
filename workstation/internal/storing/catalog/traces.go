package catalog

import (
	"context"
	"crypto/sha256"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// RecordDecision commits what the gate decided of captures: the event and their traces, all or none.
// traces is empty or has an entry for each capture, which may be nil.
func (c *Catalog) RecordDecision(ctx context.Context, event audit.Event, captures []rings.ID, traces []*deid.Trace) error {
	type row struct {
		capture rings.ID
		part    [sha256.Size]byte
		own     []byte
	}
	var rows []row
	parts := map[[sha256.Size]byte][]byte{}
	for i, trace := range traces {
		if trace != nil {
			shared, own := trace.Parts()
			hash := sha256.Sum256(shared)
			rows, parts[hash] = append(rows, row{captures[i], hash, own}), shared
		}
	}
	return c.db.Write(ctx, func(tx database.Tx) error {
		err := c.appendEvents(tx, event)
		for hash, shared := range parts {
			if err == nil {
				_, err = tx.Exec(`INSERT INTO trace_parts (tenant, hash, shared) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, c.tenant, hash[:], shared)
			}
		}
		for _, r := range rows {
			if err == nil {
				_, err = tx.Exec(`INSERT INTO traces (tenant, capture, event, part, own) VALUES (?, ?, ?, ?, ?)`, c.tenant, r.capture, event.ID, r.part[:], r.own)
			}
		}
		return err
	})
}

// A Trace is a stored trace, and the audit event that it was committed with.
type Trace struct {
	Event rings.ID
	deid.Trace
}

// LatestTrace returns the trace of the gate's last look at a capture.
func (c *Catalog) LatestTrace(ctx context.Context, capture rings.ID) (Trace, error) {
	type row struct {
		event       rings.ID
		shared, own []byte
	}
	stored, err := database.QueryOne(ctx, c.db, func(r *row) []any { return []any{&r.event, &r.shared, &r.own} }, `
		SELECT t.event, p.shared, t.own FROM traces t
		JOIN trace_parts p ON p.tenant = t.tenant AND p.hash = t.part
		JOIN audit_events e ON e.tenant = t.tenant AND e.id = t.event
		WHERE t.tenant = ? AND t.capture = ? ORDER BY e.position DESC LIMIT 1`, c.tenant, capture)
	if err != nil {
		return Trace{}, err
	}
	trace := Trace{Event: stored.event}
	return trace, trace.UnmarshalBinary(append(stored.shared, stored.own...))
}
