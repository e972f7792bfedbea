package catalog

import (
	"cmp"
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

// isInRing2 is 1 if Ring 2 may have heard of the patient p, and 0 otherwise.
const isInRing2 = `coalesce((SELECT 1 FROM series WHERE tenant = ?1 AND patient = p.id LIMIT 1),
	(SELECT 1 FROM entries WHERE tenant = ?1 AND patient = p.id AND kind = 'attachment' LIMIT 1), 0)`

// noticeDue marks every row of a person. Due 0 waits for the row's first capture, since Ring 2 has not heard of it.
func (c *Catalog) noticeDue(tx database.Tx, patient rings.ID) error {
	_, err := tx.Exec(`
		INSERT INTO notices_due (tenant, patient, due, serial)
		SELECT ?1, p.id, `+isInRing2+`, 1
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
	return cmp.Or(c.change(ctx, nil, nil, tellOfEveryone, c.tenant, optInMark), c.Records.AllLabelsDue(ctx))
}

// optInMark is there once research has ever been opt-in, and is not zero while it is.
const optInMark = "research_opt_in"

// IsResearchOptIn reports whether research needs a patient's grant.
func (c *Catalog) IsResearchOptIn() bool { return c.optIn.Load() }

// SetResearchOptIn takes the setting. If it has changed, Ring 2 is to hear of every patient again.
func (c *Catalog) SetResearchOptIn(ctx context.Context, optIn bool) error {
	c.optIn.Store(optIn)
	since, err := c.HighWater(ctx, optInMark)
	if err != nil || optIn != since.IsZero() {
		return err
	}
	var mark Time
	if optIn {
		mark = Now()
	}
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(setHighWater, c.tenant, optInMark, mark)
		if err == nil {
			_, err = tx.Exec(tellOfEveryone, c.tenant, optInMark)
		}
		return err
	})
}

const tellOfEveryone = `INSERT INTO notices_due (tenant, patient, due, serial)
		SELECT ?1, p.id, ` + isInRing2 + `, 1
		FROM patients p WHERE p.tenant = ?1 AND p.erased = 0 AND (
			EXISTS (SELECT 1 FROM high_water WHERE tenant = ?1 AND name = ?2) OR p.survivor IS NOT NULL OR p.id IN (
			SELECT patient FROM consents WHERE tenant = ?1 AND type IN ('research', 'ai_training')
			UNION SELECT survivor FROM patients WHERE tenant = ?1 AND survivor IS NOT NULL
			UNION SELECT patient FROM studies WHERE tenant = ?1 AND contested = 1))
		ON CONFLICT (tenant, patient) DO UPDATE SET due = excluded.due, serial = notices_due.serial + 1`
