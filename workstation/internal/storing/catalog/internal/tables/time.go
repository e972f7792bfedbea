package tables

import (
	"database/sql/driver"
	"time"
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
