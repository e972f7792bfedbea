package catalog

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// What stands for the methods of a capture that is pending only to be measured again, and of one that could not be.
const (
	MeasureAgain  = "again"
	MeasureFailed = "failed"
)

// Measured is what the gate keeps of measuring a capture.
type Measured struct {
	// Methods stands for all that the gate measures by.
	Methods string
	// Sealed is nil if nothing was found that is about the patient. With [MeasureFailed], the earlier measures stay.
	Sealed []byte
}

// SettleMeasured is [Catalog.Settle] for a capture whose record is in Ring 2.
func (c *Catalog) SettleMeasured(ctx context.Context, capture Capture, measured Measured) error {
	return c.change(ctx, nil, nil, `UPDATE captures SET state = 'ring2', reason = '', `+setMeasured+`
		WHERE tenant = ?3 AND id = ?4 AND object = ?5 AND unassigned = ?6 AND state = 'pending'`,
		measured.Methods, measured.Sealed, c.tenant, capture.ID, capture.Object, capture.Unassigned)
}

const setMeasured = `methods = ?1, measures = CASE ?1 WHEN '` + MeasureFailed + `' THEN measures ELSE ?2 END`

// SealedMeasures are those of one capture.
type SealedMeasures struct {
	Capture, Patient, Study rings.ID
	Sealed                  []byte
}

const selectMeasures = `SELECT c.id, s.patient, c.study, c.measures FROM series s CROSS JOIN captures c ON c.tenant = s.tenant AND c.series = s.id
	WHERE s.tenant = ?1 AND c.measures IS NOT NULL AND c.study IS NOT NULL AND `

func (m *SealedMeasures) fields() []any { return []any{&m.Capture, &m.Patient, &m.Study, &m.Sealed} }

// MeasuresOf returns those of every record of a person.
func (c *Catalog) MeasuresOf(ctx context.Context, patient rings.ID) ([]SealedMeasures, error) {
	return database.Query(ctx, c.db, (*SealedMeasures).fields, selectMeasures+`s.patient IN `+family+` ORDER BY c.id`, c.tenant, patient)
}

// MeasuresIn returns those of a series.
func (c *Catalog) MeasuresIn(ctx context.Context, series rings.ID) ([]SealedMeasures, error) {
	return database.Query(ctx, c.db, (*SealedMeasures).fields, selectMeasures+`s.id = ?2 ORDER BY c.id`, c.tenant, series)
}

const (
	outdated = `c.tenant = ?1 AND c.state = 'ring2' AND c.methods NOT IN (?2, '` + MeasureFailed + `') AND c.record_expired = 0 AND c.kind IN ('', 'photo')`
	// archived is a capture that cannot be read here, or whose series cannot be read whole.
	archived = `(c.local_since = 0 OR ` + joinsSeries + ` AND c.series IN (SELECT series FROM captures WHERE tenant = ?1 AND state = 'ring2' AND local_since = 0))`
)

// Remeasuring counts the captures that were not measured by these methods.
func (c *Catalog) Remeasuring(ctx context.Context, methods string) (wire.Remeasuring, error) {
	return database.QueryOne(ctx, c.db, func(r *wire.Remeasuring) []any { return []any{&r.Outdated, &r.Archived, &r.UnderWay, &r.Failed} }, `SELECT
		(SELECT count(*) FROM captures c WHERE `+outdated+` AND NOT `+archived+`), (SELECT count(*) FROM captures c WHERE `+outdated+` AND `+archived+`),
		(SELECT count(*) FROM captures WHERE tenant = ?1 AND state = 'pending' AND methods = ?3),
		(SELECT count(*) FROM captures WHERE tenant = ?1 AND state = 'ring2' AND record_expired = 0 AND methods = ?4)`, c.tenant, methods, MeasureAgain, MeasureFailed)
}

// ForgetFailures makes outdated again the captures that could not be measured.
func (c *Catalog) ForgetFailures(ctx context.Context) error {
	return c.change(ctx, nil, nil, `UPDATE captures SET methods = '' WHERE tenant = ? AND methods = ?`, c.tenant, MeasureFailed)
}

// Remeasure makes about so many of them pending, in whole series.
func (c *Catalog) Remeasure(ctx context.Context, methods string, limit int, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) (err error) {
		const some = ` FROM captures c WHERE ` + outdated + ` AND NOT ` + archived + ` ORDER BY c.series, c.id LIMIT ?4`
		event.Payload.Count, err = tx.Exec(`UPDATE captures SET state = 'pending', methods = ?3 WHERE tenant = ?1 AND id IN (
			SELECT c.id FROM captures c WHERE `+outdated+` AND (c.id IN (SELECT c.id`+some+`) OR `+joinsSeries+` AND NOT `+archived+` AND c.series IN (SELECT c.series`+some+`)))`,
			c.tenant, methods, MeasureAgain, limit)
		if err != nil || event.Payload.Count == 0 {
			return err
		}
		return c.appendEvents(tx, event)
	})
}
