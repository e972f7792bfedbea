package catalog

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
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
	Capture, Event rings.ID
	Time           time.Time
	deid.Trace
}

// Shown returns the decisions that filter picks.
func (t Trace) Shown(filter deid.Filter) wire.Trace {
	return wire.Trace{Capture: t.Capture, Event: t.Event, Profile: t.Profile(), Decisions: slices.AppendSeq([]deid.Decision{}, t.Decisions(filter))}
}

// LatestTrace returns the trace of the gate's last look at a capture.
func (c *Catalog) LatestTrace(ctx context.Context, capture rings.ID) (Trace, error) {
	return c.trace(ctx, capture, `NOT EXISTS (SELECT 1 FROM handovers h WHERE h.tenant = t.tenant AND h.event = t.event)`)
}

// TraceAt returns the trace of a capture that was committed with an event.
func (c *Catalog) TraceAt(ctx context.Context, capture, event rings.ID) (Trace, error) {
	return c.trace(ctx, capture, `t.event = ?`, event)
}

func (c *Catalog) trace(ctx context.Context, capture rings.ID, condition string, arguments ...any) (Trace, error) {
	type row struct{ event, shared, own []byte }
	stored, err := database.QueryOne(ctx, c.db, func(r *row) []any { return []any{&r.event, &r.shared, &r.own} }, `
		SELECT e.event, p.shared, t.own FROM traces t
		JOIN trace_parts p ON p.tenant = t.tenant AND p.hash = t.part
		JOIN audit_events e ON e.tenant = t.tenant AND e.id = t.event
		WHERE t.tenant = ? AND t.capture = ? AND `+condition+` ORDER BY e.position DESC LIMIT 1`, append([]any{c.tenant, capture}, arguments...)...)
	var event struct {
		ID   rings.ID
		Time time.Time
	}
	if err == nil {
		err = json.Unmarshal(stored.event, &event)
	}
	if err != nil {
		return Trace{}, err
	}
	trace := Trace{Capture: capture, Event: event.ID, Time: event.Time}
	return trace, trace.UnmarshalBinary(append(stored.shared, stored.own...))
}

// A TraceRow names a stored trace. Those with one Part have the same decisions.
type TraceRow struct {
	Capture, Event, Study rings.ID
	Part                  []byte
}

// TracesAfter lists the traces of the captures that are still held, by capture and event. Unless study is zero, they are those of its captures.
func (c *Catalog) TracesAfter(ctx context.Context, study, capture, event rings.ID, limit int) ([]TraceRow, error) {
	condition, arguments := "", []any{c.tenant, capture.String(), event.String(), limit}
	if !study.IsZero() {
		condition, arguments = "AND c.study = ?5", append(arguments, study)
	}
	return database.Query(ctx, c.db, func(r *TraceRow) []any { return []any{&r.Capture, &r.Event, &r.Study, &r.Part} }, `
		SELECT t.capture, t.event, c.study, t.part FROM traces t JOIN captures c ON c.tenant = t.tenant AND c.id = t.capture
		WHERE t.tenant = ?1 AND t.capture >= ?2 AND (t.capture > ?2 OR t.event > ?3) `+condition+` ORDER BY t.capture, t.event LIMIT ?4`, arguments...)
}

// WithAttribute adds to the reason for a hold the attribute in which an identifier remains, if that is the reason.
func WithAttribute(reason wire.Reason, trace *deid.Trace) wire.Reason {
	if name := trace.HeldBy(); reason.Code == deid.ReasonIdentifierRemains && name != "" {
		reason.Why += ", in the attribute " + name
	}
	return reason
}

// NameAttribute is [WithAttribute] for the reasons, any of which may be nil, for which the gate has held a capture.
func (c *Catalog) NameAttribute(ctx context.Context, capture rings.ID, reasons ...*wire.Reason) {
	for _, reason := range reasons {
		if reason == nil || reason.Code != deid.ReasonIdentifierRemains {
			continue
		}
		// The reason stands without it, as it must after a restore, which brings back no trace.
		if trace, err := c.LatestTrace(ctx, capture); err == nil {
			*reason = WithAttribute(*reason, &trace.Trace)
		}
	}
}
