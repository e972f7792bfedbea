package catalog

import (
	"context"
	"iter"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// The states of a capture.
const (
	StatePending rings.Code = "pending"
	StateRing2   rings.Code = "ring2"
	StateHeld    rings.Code = "held"
	StateRefused rings.Code = "refused"
)

// ErrNotHeld reports a capture that is not waiting for a person.
var ErrNotHeld = fault.New("not_held", "the capture is not held", "someone may have decided on it already; its timeline says where it is")

// A Capture is one file or instance in Ring 1.
type Capture struct {
	ID, Patient, Device rings.ID
	Series, Object      rings.ID
	DataKey             []byte // wrapped by the patient's key
	Fingerprint         []byte
	Record              rings.ID
	State, Reason       rings.Code

	Kind   rings.Code
	Origin rings.ID
	Optics wire.Optics
	// Meeting is set for a recording whose participants are known, and for what was made of one.
	Meeting *wire.Meeting
	// Methods are those of [Measured], or [MeasureAgain].
	Methods string
	// Taken and Expires are Unix seconds. Expires is 0 for never.
	Taken, Expires int64
	// Unassigned says that Patient stands in until a person names the real one.
	Unassigned bool
	// Class and Instance are keyed hashes, or nil if it is not DICOM.
	Class, Instance []byte
	// UIDConflict says that another capture has the same Instance.
	UIDConflict bool

	// Study is unset until the capture has been described.
	Study rings.ID

	Received Time
	// LocalSince is zero while the object is in the archive alone.
	LocalSince Time
	// RecordExpired says that retention has deleted its Ring 2 documents.
	RecordExpired bool
	// InSeries says that it has no Ring 2 documents but those of its series.
	InSeries bool
	// UnclaimedSince is when retention first saw that it belongs to no one.
	UnclaimedSince Time
}

// JoinsSeries reports whether the gate judges it with its series. A photo, a window of readings, what is not DICOM
// and what awaits its patient go alone.
func (c Capture) JoinsSeries() bool { return c.Kind == "" && c.Instance != nil && !c.Unassigned }

// JoinsStudy reports whether the worklist and the viewer show it. A recording and a lab's report have pages of their own.
func (c Capture) JoinsStudy() bool { return c.Expires == 0 && c.Kind != wire.KindReport }

const (
	captureColumns = `c.id, s.patient, c.device, c.object, c.data_key, c.fingerprint, c.record, c.state, c.reason,
		c.kind, c.origin, c.taken, c.expires, c.unassigned, c.sop_class, c.sop_instance, c.uid_conflict,
		c.received, c.local_since, c.record_expired, c.study, c.series, c.in_series, c.unclaimed_since, c.optics, c.methods, c.meeting`
	selectCaptures = `SELECT ` + captureColumns + `
		FROM captures c JOIN series s ON s.tenant = c.tenant AND s.id = c.series WHERE c.tenant = ? AND `
)

func (c *Capture) fields() []any {
	return []any{
		&c.ID, &c.Patient, &c.Device, &c.Object, &c.DataKey, &c.Fingerprint, &c.Record, &c.State, &c.Reason,
		&c.Kind, &c.Origin, &c.Taken, &c.Expires, &c.Unassigned, &c.Class, &c.Instance, &c.UIDConflict,
		&c.Received, &c.LocalSince, &c.RecordExpired, &c.Study, &c.Series, &c.InSeries, &c.UnclaimedSince, asJSON{&c.Optics}, &c.Methods,
		asJSON{&c.Meeting},
	}
}

// CapturesByInstance returns the captures that have this SOP instance UID.
func (c *Catalog) CapturesByInstance(ctx context.Context, instance []byte) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields, selectCaptures+`c.sop_instance = ?`, c.tenant, instance)
}

// Capture returns one capture.
func (c *Catalog) Capture(ctx context.Context, id rings.ID) (Capture, error) {
	return database.QueryOne(ctx, c.db, (*Capture).fields, selectCaptures+`c.id = ?`, c.tenant, id)
}

// CaptureByObject returns the capture that a Ring 1 object holds.
func (c *Catalog) CaptureByObject(ctx context.Context, object rings.ID) (Capture, error) {
	return database.QueryOne(ctx, c.db, (*Capture).fields, selectCaptures+`c.object = ?`, c.tenant, object)
}

// CaptureByFingerprint returns the capture with this content.
func (c *Catalog) CaptureByFingerprint(ctx context.Context, fingerprint []byte) (Capture, error) {
	return database.QueryOne(ctx, c.db, (*Capture).fields, selectCaptures+`c.fingerprint = ?`, c.tenant, fingerprint)
}

// Captures returns up to limit captures with ids above after. An empty state matches all.
func (c *Catalog) Captures(ctx context.Context, state, reason rings.Code, after rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`? IN ('', c.state) AND ? IN ('', c.reason) AND c.id > ? ORDER BY c.id LIMIT ?`, c.tenant, state, reason, after.String(), limit)
}

// AllCaptures yields every capture, a page at a time.
func (c *Catalog) AllCaptures(ctx context.Context) iter.Seq2[Capture, error] {
	return paged(func(after rings.ID, limit int) ([]Capture, error) { return c.Captures(ctx, "", "", after, limit) }, func(k Capture) rings.ID { return k.ID })
}

// JudgeAgain sends captures whose records Ring 2 has lost through the gate again.
func (c *Catalog) JudgeAgain(ctx context.Context, captures []rings.ID) error {
	if len(captures) == 0 {
		return nil
	}
	return c.change(ctx, nil, nil, `UPDATE captures SET state = 'pending' WHERE tenant = ?1 AND state = 'ring2' AND id IN `+listed, c.tenant, asJSON{captures})
}

// Settle gives a pending capture its state. It changes nothing if the capture
// has been settled, assigned or given another object since it was read.
func (c *Catalog) Settle(ctx context.Context, capture Capture, state, reason rings.Code) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`UPDATE captures SET state = ?, reason = ?, methods = ''
			WHERE tenant = ? AND id = ? AND object = ? AND unassigned = ? AND state = 'pending'`,
			state, reason, c.tenant, capture.ID, capture.Object, capture.Unassigned)
		return err
	})
}

// Retry makes a held capture pending again.
func (c *Catalog) Retry(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		changed, err := tx.Exec(`UPDATE captures SET state = 'pending', reason = ''
			WHERE tenant = ? AND id = ? AND state = 'held'`, c.tenant, id)
		if err != nil {
			return err
		}
		if changed == 0 {
			return ErrNotHeld
		}
		return c.appendEvents(tx, event)
	})
}

// ReplaceObject points a capture at a sound copy of its content. If it was held, it is pending again.
func (c *Catalog) ReplaceObject(ctx context.Context, id, object rings.ID, dataKey []byte) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`
			UPDATE captures SET object = ?, data_key = ?, local_since = ?,
				state = CASE state WHEN 'held' THEN 'pending' ELSE state END,
				reason = CASE state WHEN 'held' THEN '' ELSE reason END
			WHERE tenant = ? AND id = ?`, object, dataKey, Now(), c.tenant, id)
		return err
	})
}

// Shown returns a capture as the API lists it.
func (c Capture) Shown(explain func(rings.Code) wire.Reason) wire.Capture {
	shown := wire.Capture{
		ID: c.ID, Device: c.Device, Study: c.Study, State: c.State, Archived: c.LocalSince.IsZero(),
		Kind: c.Kind, Origin: c.Origin, Taken: time.Unix(c.Taken, 0).UTC(), UIDConflict: c.UIDConflict, Optics: c.Optics,
	}
	if c.Expires > 0 {
		shown.Expires = time.Unix(c.Expires, 0).UTC()
	}
	if c.State == StateHeld || c.State == StateRefused {
		shown.Reason = new(explain(c.Reason))
	}
	return shown
}
