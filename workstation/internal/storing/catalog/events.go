package catalog

import (
	"cmp"
	"context"
	"encoding/json"
	"iter"
	"math"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

const eventsPerRead = 1000

var errEvent = fault.New("bad_event", "an audit event is malformed or belongs to another tenant",
	"check that every role runs a compatible release")

// Record appends events to the audit log. One that is there already is passed over.
func (c *Catalog) Record(ctx context.Context, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error { return c.appendEvents(tx, events...) })
}

func (c *Catalog) appendEvents(tx database.Tx, events ...audit.Event) error {
	for _, event := range events {
		if event = audit.RequestOf(tx.Context).Mark(event); !event.WellFormed() || event.Tenant != c.tenant {
			return errEvent
		}
		text, err := json.Marshal(event)
		if err != nil {
			return err
		}
		if _, err := c.appendStored(tx, event.ID, text); err != nil {
			return err
		}
	}
	return nil
}

// appendStored returns 1, or 0 if the log has the event already.
func (c *Catalog) appendStored(tx database.Tx, id rings.ID, text []byte) (int64, error) {
	added, err := tx.Exec(`
		INSERT INTO audit_events (tenant, position, id, event)
		SELECT ?1, (SELECT coalesce(max(position), -1) + 1 FROM audit_events WHERE tenant = ?1), ?2, ?3
		WHERE NOT EXISTS (SELECT 1 FROM audit_events WHERE tenant = ?1 AND id = ?2)`,
		c.tenant, id, text)
	if err != nil || added == 0 {
		return 0, err
	}
	tx.Note(text)
	captures, err := audit.CapturesIn(text)
	if err == nil && len(captures) > 0 {
		_, err = tx.Exec(`INSERT INTO audit_captures (tenant, capture, position)
			SELECT DISTINCT ?1, value, (SELECT max(position) FROM audit_events WHERE tenant = ?1) FROM json_each(CAST(?2 AS TEXT))`, c.tenant, asJSON{captures})
	}
	return added, err
}

// Events yields the audit log from its start, each event as its stored JSON.
func (c *Catalog) Events(ctx context.Context) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for row, err := range c.eventRows(ctx, audit.Filter{}, 0, forwards) {
			if !yield(row.text, err) {
				return
			}
		}
	}
}

// FindEvents yields the events that filter chooses, in the log's order. A
// Target, a Patient or a Represented is found through an index.
func (c *Catalog) FindEvents(ctx context.Context, filter audit.Filter) iter.Seq2[audit.Event, error] {
	return func(yield func(audit.Event, error) bool) {
		for entry, err := range c.FindEntries(ctx, filter, 0) {
			if !yield(entry.Event, err) {
				return
			}
		}
	}
}

// FindEntries is [Catalog.FindEvents] with each event's place, from the place first on.
func (c *Catalog) FindEntries(ctx context.Context, filter audit.Filter, first int64) iter.Seq2[audit.Entry, error] {
	return c.entries(ctx, filter, first, forwards)
}

// LatestEntries is [Catalog.FindEntries] with the newest first, of those before a place. Zero stands for the log's end.
func (c *Catalog) LatestEntries(ctx context.Context, filter audit.Filter, before int64) iter.Seq2[audit.Entry, error] {
	return c.entries(ctx, filter, cmp.Or(before, math.MaxInt64)-1, backwards)
}

// A direction is a way through the log.
type direction struct {
	from, order string
	step        int64
}

var forwards, backwards = direction{"position >= ?2", "ASC", 1}, direction{"position <= ?2", "DESC", -1}

func (c *Catalog) entries(ctx context.Context, filter audit.Filter, first int64, way direction) iter.Seq2[audit.Entry, error] {
	return func(yield func(audit.Entry, error) bool) {
		read := filter.Reader()
		for row, err := range c.eventRows(ctx, filter, first, way) {
			entry, chosen := audit.Entry{Index: row.position}, false
			if err == nil {
				entry.Event, chosen, err = read(row.text)
			}
			if err != nil {
				yield(audit.Entry{}, err)
				return
			}
			if chosen && !yield(entry, nil) {
				return
			}
		}
	}
}

type eventRow struct {
	position int64
	text     []byte
}

func (r *eventRow) fields() []any { return []any{&r.position, &r.text} }

// eventRows yields at least the rows that filter chooses.
func (c *Catalog) eventRows(ctx context.Context, filter audit.Filter, first int64, way direction) iter.Seq2[eventRow, error] {
	query, id := eventQuery(filter, way)
	return func(yield func(eventRow, error) bool) {
		// In pages, so that a slow reader holds no transaction open.
		for position := first; ; {
			page, err := database.Query(ctx, c.db, (*eventRow).fields, query+` ORDER BY position `+way.order+` LIMIT ?4`, c.tenant, position, id, eventsPerRead)
			if err != nil {
				yield(eventRow{}, err)
				return
			}
			for _, row := range page {
				if position = row.position + way.step; !yield(row, nil) {
					return
				}
			}
			if len(page) < eventsPerRead {
				return
			}
		}
	}
}

// eventQuery names its indexes, so that a query which cannot use one fails.
func eventQuery(filter audit.Filter, way direction) (query string, id rings.ID) {
	by := func(field string) string {
		return `SELECT position, event FROM audit_events INDEXED BY audit_by_` + strings.TrimSuffix(field, ".id") +
			` WHERE tenant = ?1 AND ` + way.from + ` AND CAST(event AS TEXT) ->> '$.` + field + `' = ?3`
	}
	switch {
	case !filter.Target.IsZero():
		return by("target.id") + ` UNION ` + by("to.id") + ` UNION SELECT position, event FROM audit_events WHERE tenant = ?1 AND position IN
			(SELECT position FROM audit_captures WHERE tenant = ?1 AND capture = ?3 AND ` + way.from + `)`, filter.Target
	case !filter.Represented.IsZero():
		return by("represented_patient"), filter.Represented
	case !filter.Patient.IsZero():
		return by("patient"), filter.Patient
	}
	return `SELECT position, event FROM audit_events WHERE tenant = ?1 AND ` + way.from, id
}
