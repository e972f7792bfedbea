package catalog

import (
	"context"
	"database/sql/driver"
	"encoding/json"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Time is stored as Unix microseconds, and the zero Time as 0.
type Time struct{ time.Time }

// Now returns the time as precisely as it is stored.
func Now() Time { return Time{time.Now().UTC().Truncate(time.Microsecond)} }

// Value implements [driver.Valuer].
func (t Time) Value() (driver.Value, error) {
	if t.IsZero() {
		return int64(0), nil
	}
	return t.UnixMicro(), nil
}

// Scan implements [sql.Scanner].
func (t *Time) Scan(stored any) error {
	if *t = (Time{}); stored != nil && stored != int64(0) {
		micros, _ := stored.(int64)
		t.Time = time.UnixMicro(micros).UTC()
	}
	return nil
}

// asJSON is a column that holds JSON.
type asJSON struct{ value any }

func (j asJSON) Value() (driver.Value, error) { return json.Marshal(j.value) }

func (j asJSON) Scan(stored any) error {
	text, _ := stored.([]byte)
	return json.Unmarshal(text, j.value)
}

// change runs one statement with its events. If it touches no row, the error is otherwise.
func (c *Catalog) change(ctx context.Context, events []audit.Event, otherwise error, statement string, args ...any) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		changed, err := tx.Exec(statement, args...)
		switch {
		case err != nil:
			return err
		case changed == 0:
			return otherwise
		}
		return c.appendEvents(tx, events...)
	})
}
