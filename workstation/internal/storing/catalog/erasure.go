package catalog

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// listed is the ids in the JSON ?2.
const listed = `(SELECT value FROM json_each(CAST(?2 AS TEXT)))`

// MarkErased closes patients to intake and to every search. Their captures stay for [Catalog.Forget].
//
// A restored catalog may have one of them merged with someone who has since been
// unmerged. That tie is cut, so that the other's data stays whole.
func (c *Catalog) MarkErased(ctx context.Context, patients []rings.ID) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		for _, patient := range patients {
			if err := cmp.Or(c.noticeRivals(tx, patient), c.touch(tx, patient)); err != nil {
				return err
			}
		}
		return c.each(tx, asJSON{patients},
			`UPDATE patients SET survivor = NULL, merged_into = NULL, merged_at = 0
				WHERE tenant = ?1 AND survivor IS NOT NULL AND (id IN `+listed+`) != (survivor IN `+listed+`)`,
			`UPDATE patients SET merged_into = survivor WHERE tenant = ?1 AND survivor IS NOT NULL AND merged_into IN `+listed,
			`UPDATE patients SET erased = 1, doubt = '', indexed = 1 WHERE tenant = ?1 AND id IN `+listed,
			`DELETE FROM patient_lookups WHERE tenant = ?1 AND patient IN `+listed,
			`DELETE FROM notices_due WHERE tenant = ?1 AND patient IN `+listed)
	})
}

// Forget deletes the captures' rows, and all that was sealed or hashed of the patients.
// What stays is their ids, with the consent records and audit events that name them, and a tombstone for each study.
func (c *Catalog) Forget(ctx context.Context, erasure rings.ID, patients, captures []rings.ID, studyLookups [][]byte, events []audit.Event) error {
	const studies = `(SELECT id FROM studies WHERE tenant = ?1 AND patient IN ` + listed + `)`
	err := c.db.Write(ctx, func(tx database.Tx) error {
		// Any kept answer may name the patient.
		if _, err := tx.Exec(`DELETE FROM replies WHERE tenant = ?`, c.tenant); err != nil {
			return err
		}
		if err := c.each(tx, asJSON{captures},
			`DELETE FROM images WHERE tenant = ?1 AND capture IN `+listed,
			`DELETE FROM captures WHERE tenant = ?1 AND id IN `+listed); err != nil {
			return err
		}
		if err := c.each(tx, asJSON{patients},
			`DELETE FROM shares WHERE tenant = ?1 AND study IN `+studies,
			`DELETE FROM declarations WHERE tenant = ?1 AND study IN `+studies,
			`DELETE FROM studies WHERE tenant = ?1 AND patient IN `+listed,
			`DELETE FROM access_codes WHERE tenant = ?1 AND patient IN `+listed,
			`UPDATE uploads SET patient = NULL, updated = 1 WHERE tenant = ?1 AND patient IN `+listed,
			`DELETE FROM care WHERE tenant = ?1 AND patient IN `+listed,
			`DELETE FROM revisions WHERE tenant = ?1 AND patient IN `+listed,
			`DELETE FROM entries WHERE tenant = ?1 AND patient IN `+listed,
			`DELETE FROM labels_due WHERE tenant = ?1 AND patient IN `+listed,
			`DELETE FROM series WHERE tenant = ?1 AND patient IN `+listed,
			`UPDATE delegations SET name = x'', until = 1 WHERE tenant = ?1 AND patient IN `+listed,
			`UPDATE handovers SET recipient = x'' WHERE tenant = ?1 AND patient IN `+listed,
			`UPDATE holds SET reference = x'' WHERE tenant = ?1 AND owner IN `+listed,
			`UPDATE patients SET identity = x'' WHERE tenant = ?1 AND id IN `+listed); err != nil {
			return err
		}
		if err := c.bury(tx, ReasonErasedStudy, studyLookups...); err != nil {
			return err
		}
		if err := c.each(tx, erasure, `INSERT INTO erasures_applied (tenant, id) VALUES (?1, ?2) ON CONFLICT DO NOTHING`); err != nil {
			return err
		}
		return c.appendEvents(tx, events...)
	})
	if err != nil {
		return err
	}
	return c.db.Checkpoint(ctx)
}

// HasForgotten reports whether [Catalog.Forget] has been done for an erasure.
func (c *Catalog) HasForgotten(ctx context.Context, erasure rings.ID) (bool, error) {
	return database.QueryOne(ctx, c.db, database.Column[bool], `SELECT EXISTS (SELECT 1 FROM erasures_applied WHERE tenant = ? AND id = ?)`, c.tenant, erasure)
}

// each runs statements that take the tenant and one argument.
func (c *Catalog) each(tx database.Tx, argument any, statements ...string) error {
	for _, statement := range statements {
		if _, err := tx.Exec(statement, c.tenant, argument); err != nil {
			return err
		}
	}
	return nil
}
