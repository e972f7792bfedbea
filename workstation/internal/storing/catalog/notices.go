package catalog

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A DueNotice names a patient of whom Ring 2 has old news.
type DueNotice struct {
	Patient rings.ID
	Serial  int64
}

// noticeDue marks every row of a person. Due 0 waits for the row's first capture, since Ring 2 has not heard of it.
func (c *Catalog) noticeDue(tx database.Tx, patient rings.ID) error {
	_, err := tx.Exec(`
		INSERT INTO notices_due (tenant, patient, due, serial)
		SELECT ?1, p.id, coalesce((SELECT 1 FROM series WHERE tenant = ?1 AND patient = p.id LIMIT 1), 0), 1
		FROM patients p WHERE p.tenant = ?1 AND p.erased = 0 AND p.id IN `+family+`
		ON CONFLICT (tenant, patient) DO UPDATE SET due = excluded.due, serial = notices_due.serial + 1`, c.tenant, patient)
	return err
}

// DueNotices returns up to limit notices that are due now.
func (c *Catalog) DueNotices(ctx context.Context, limit int) ([]DueNotice, error) {
	return database.Query(ctx, c.db, func(n *DueNotice) []any { return []any{&n.Patient, &n.Serial} },
		`SELECT patient, serial FROM notices_due WHERE tenant = ? AND due > 0 AND due <= ? LIMIT ?`, c.tenant, Now(), limit)
}

// NoticeSent settles a notice, unless the patient has changed since. With again set, another is due then.
func (c *Catalog) NoticeSent(ctx context.Context, sent DueNotice, again time.Time) error {
	if again.IsZero() {
		return c.change(ctx, nil, nil, `DELETE FROM notices_due WHERE tenant = ? AND patient = ? AND serial = ?`, c.tenant, sent.Patient, sent.Serial)
	}
	return c.change(ctx, nil, nil, `UPDATE notices_due SET due = ? WHERE tenant = ? AND patient = ? AND serial = ?`,
		Time{Time: again}, c.tenant, sent.Patient, sent.Serial)
}

// TellOfEveryone makes a notice due for each patient who could have one, since Ring 2 may have gone back in time, or ahead.
func (c *Catalog) TellOfEveryone(ctx context.Context) error {
	return c.change(ctx, nil, nil, `INSERT INTO notices_due (tenant, patient, due, serial)
		SELECT ?1, p.id, coalesce((SELECT 1 FROM series WHERE tenant = ?1 AND patient = p.id LIMIT 1), 0), 1
		FROM patients p WHERE p.tenant = ?1 AND p.erased = 0 AND (p.survivor IS NOT NULL OR p.id IN (
			SELECT patient FROM consents WHERE tenant = ?1 AND type = 'research'
			UNION SELECT survivor FROM patients WHERE tenant = ?1 AND survivor IS NOT NULL
			UNION SELECT patient FROM studies WHERE tenant = ?1 AND contested = 1))
		ON CONFLICT (tenant, patient) DO UPDATE SET due = excluded.due, serial = notices_due.serial + 1`, c.tenant)
}
