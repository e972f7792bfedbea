package catalog

import (
	"context"
	"database/sql/driver"
	"encoding/json"

	"github.com/ringfence/ringfence/internal/audit"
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
