package catalog

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Why a merge cannot be made or undone.
var (
	ErrMerged = fault.New("already_merged", "the patient has been merged already, or both are one person",
		"show the patient, and unmerge first if that merge was wrong")
	ErrNotMerged = fault.New("not_merged", "the patient has not been merged into another", "name the record that was absorbed")
	ErrNoDoubt   = fault.New("not_provisional", "the patient does not wait for review", "list those who do with 'ringfence patient review'")
)

// Merge makes absorbed, and all that was merged into it, part of survivor. Every
// row keeps its key, captures and consents, so the merge can be undone exactly.
func (c *Catalog) Merge(ctx context.Context, absorbed, survivor rings.ID, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.merge(tx, absorbed, survivor); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
}

func (c *Catalog) merge(tx database.Tx, absorbed, survivor rings.ID) error {
	if err := cmp.Or(c.checkAlive(tx, absorbed), c.checkAlive(tx, survivor)); err != nil {
		return err
	}
	if err := tx.QueryRow(`SELECT coalesce(survivor, id) FROM patients WHERE tenant = ? AND id = ?`, c.tenant, survivor).Scan(&survivor); err != nil {
		return err
	}
	at, err := consentrows.After(tx, c.tenant, survivor, Now())
	if err == nil {
		at, err = consentrows.After(tx, c.tenant, absorbed, at)
	}
	if err != nil {
		return err
	}
	changed, err := tx.Exec(`UPDATE patients SET merged_into = ?3, survivor = ?3, merged_at = ?4
		WHERE tenant = ?1 AND id = ?2 AND id != ?3 AND survivor IS NULL`, c.tenant, absorbed, survivor, at)
	if err != nil {
		return err
	}
	if changed == 0 {
		return ErrMerged
	}
	if _, err := tx.Exec(`UPDATE patients SET survivor = ? WHERE tenant = ? AND survivor = ?`, survivor, c.tenant, absorbed); err != nil {
		return err
	}
	return cmp.Or(c.noticeDue(tx, survivor), c.Records.LabelsDue(tx, survivor), c.noticeRivals(tx, survivor), c.touch(tx, survivor, absorbed))
}

// Unmerge makes absorbed a person of its own again, with all that had been merged into it.
func (c *Catalog) Unmerge(ctx context.Context, absorbed rings.ID, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := cmp.Or(c.checkAlive(tx, absorbed), c.noticeDue(tx, absorbed), c.Records.LabelsDue(tx, absorbed), c.noticeRivals(tx, absorbed), c.touch(tx, absorbed)); err != nil {
			return err
		}
		changed, err := tx.Exec(`UPDATE patients SET merged_into = NULL, survivor = NULL, merged_at = 0
			WHERE tenant = ? AND id = ? AND survivor IS NOT NULL`, c.tenant, absorbed)
		if err != nil {
			return err
		}
		if changed == 0 {
			return ErrNotMerged
		}
		if _, err := tx.Exec(`
			WITH RECURSIVE below (id) AS (
				SELECT id FROM patients WHERE tenant = ?1 AND id = ?2
				UNION SELECT p.id FROM patients p JOIN below ON p.merged_into = below.id WHERE p.tenant = ?1 AND p.survivor IS NOT NULL)
			UPDATE patients SET survivor = ?2 WHERE tenant = ?1 AND id IN (SELECT id FROM below) AND id != ?2`, c.tenant, absorbed); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
}

// Confirm stores a reviewer's finding that a provisional patient is no one else.
func (c *Catalog) Confirm(ctx context.Context, patient rings.ID, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		changed, err := tx.Exec(`UPDATE patients SET provisional = 0, doubt = ''
			WHERE tenant = ? AND id = ? AND doubt != '' AND survivor IS NULL`, c.tenant, patient)
		if err != nil {
			return err
		}
		if changed == 0 {
			return cmp.Or[error](c.checkAlive(tx, patient), ErrNoDoubt)
		}
		return cmp.Or(c.noticeDue(tx, patient), c.appendEvents(tx, event))
	})
}
