package catalog

import (
	"context"
	"database/sql/driver"
	"encoding/json"
	"iter"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
)

// A Time is stored as Unix microseconds, and the zero Time as 0.
type Time = tables.Time

// Now returns the time as precisely as it is stored.
func Now() Time { return tables.Now() }

// asJSON is a column that holds JSON.
type asJSON struct{ value any }

func (j asJSON) Value() (driver.Value, error) { return json.Marshal(j.value) }

func (j asJSON) Scan(stored any) error {
	text, _ := stored.([]byte)
	return json.Unmarshal(text, j.value)
}

func (c *Catalog) change(ctx context.Context, events []audit.Event, otherwise error, statement string, args ...any) error {
	return c.tables.Change(ctx, events, otherwise, statement, args...)
}

// paged yields rows in the order of their ids, with no transaction open between pages.
func paged[T any](read func(after rings.ID, limit int) ([]T, error), idOf func(T) rings.ID) iter.Seq2[T, error] {
	const perPage = 1000
	return func(yield func(T, error) bool) {
		for after, more := (rings.ID{}), true; more; {
			page, err := read(after, perPage)
			if more = len(page) == perPage; err != nil {
				yield(*new(T), err)
				return
			}
			for _, row := range page {
				if after = idOf(row); !yield(row, nil) {
					return
				}
			}
		}
	}
}
