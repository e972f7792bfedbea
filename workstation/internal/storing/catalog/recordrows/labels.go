package recordrows

import (
	"context"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Due names a patient whose findings may differ from what Ring 2 has.
type Due struct {
	Patient rings.ID
	Serial  int64
}

const (
	makeDue  = `INSERT INTO labels_due (tenant, patient, serial, waiting) SELECT DISTINCT ?1, patient, 1, 0 FROM entries `
	dueAgain = ` ON CONFLICT (tenant, patient) DO UPDATE SET serial = labels_due.serial + 1, waiting = 0`
)

// LabelsDue marks each record of a person that has a finding with a photo.
func (c Tables) LabelsDue(tx database.Tx, patient rings.ID) error {
	_, err := tx.Exec(makeDue+`INDEXED BY entries_by_patient WHERE tenant = ?1 AND kind = 'attachment' AND patient IN `+tables.Family+dueAgain, c.t.ID, patient)
	return err
}

// AllLabelsDue marks everyone who has one.
func (c Tables) AllLabelsDue(ctx context.Context) error {
	return c.t.Change(ctx, nil, nil, makeDue+`WHERE tenant = ?1 AND kind = 'attachment'`+dueAgain, c.t.ID)
}

// Due returns up to limit of those that are marked. Those that wait for an agreement count if there is one.
func (c Tables) Due(ctx context.Context, hasAgreement bool, limit int) ([]Due, error) {
	return database.Query(ctx, c.t.DB, func(d *Due) []any { return []any{&d.Patient, &d.Serial} },
		`SELECT patient, serial FROM labels_due WHERE tenant = ? AND waiting <= ? LIMIT ?`, c.t.ID, hasAgreement, limit)
}

// Settle takes the mark off, or has it wait for an agreement, unless the patient has changed since.
func (c Tables) Settle(ctx context.Context, d Due, waits bool) error {
	statement := `DELETE FROM labels_due`
	if waits {
		statement = `UPDATE labels_due SET waiting = 1`
	}
	return c.t.Change(ctx, nil, nil, statement+` WHERE tenant = ? AND patient = ? AND serial = ?`, c.t.ID, d.Patient, d.Serial)
}

// MayHaveLabels reports whether Ring 2 may have findings of a record's.
func (c Tables) MayHaveLabels(ctx context.Context, patient rings.ID) (bool, error) {
	return database.QueryOne(ctx, c.t.DB, database.Column[bool], `SELECT EXISTS (SELECT 1 FROM entries WHERE tenant = ?1 AND patient = ?2 AND kind = 'attachment')
		OR EXISTS (SELECT 1 FROM labels_due WHERE tenant = ?1 AND patient = ?2)`, c.t.ID, patient)
}
