package catalog

import (
	"cmp"
	"context"
	"database/sql"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Correction is a capture that was taken from a patient, with what it has left behind in the stores.
type Correction struct {
	Object, Capture, Patient rings.ID
	// MovedTo is unset if the capture was destroyed.
	MovedTo               rings.ID
	Reason                rings.Code
	Actor                 policy.Actor
	Study, Series, Record rings.ID
	// Documents are those that it had to itself in Ring 2, and Destinations where its object may be.
	Documents    []rings.ID
	Destinations []rings.Code
}

const selectCorrections = `SELECT object, capture, patient, moved_to, reason, actor_kind, actor, study, series, record, documents, destinations
	FROM corrections k WHERE tenant = ?1 AND `

func (k *Correction) fields() []any {
	return []any{
		&k.Object, &k.Capture, &k.Patient, &k.MovedTo, &k.Reason, &k.Actor.Kind, &k.Actor.ID,
		&k.Study, &k.Series, &k.Record, asJSON{&k.Documents}, asJSON{&k.Destinations},
	}
}

// A Correcting is a correction that is about to be made.
type Correcting struct {
	Correction
	// Refiled is the capture's new row, if it is moved.
	Refiled *Arrival
	// Tombstone, if set, makes the same content wait for review.
	Tombstone []byte
	// Reseal returns a declaration of the study that the capture leaves as one of the study that it joins.
	Reseal func(content []byte, to rings.ID) ([]byte, error)
}

// ErrChanged reports a capture that was moved, replaced or destroyed by someone else meanwhile.
var ErrChanged = fault.New("capture_changed", "a capture changed while this was under way, so nothing was done", "look at the study again, and repeat it")

// Correct takes captures from their patients, all or none. A capture that is moved keeps its id, its reviewer's word and its orders for copies.
func (c *Catalog) Correct(ctx context.Context, all []Correcting, events []audit.Event) error {
	err := c.db.Write(ctx, func(tx database.Tx) error {
		for _, k := range all {
			if err := c.correct(tx, k); err != nil {
				return err
			}
		}
		tidied := map[[2]rings.ID]bool{}
		for _, k := range all {
			if left := [2]rings.ID{k.Study, k.Series}; !tidied[left] {
				tidied[left] = true
				if err := c.tidyAfter(tx, k); err != nil {
					return err
				}
			}
		}
		return c.appendEvents(tx, events...)
	})
	if err != nil {
		return err
	}
	return c.db.Checkpoint(ctx)
}

func (c *Catalog) correct(tx database.Tx, k Correcting) error {
	review, err := tx.Select("images", `SELECT * FROM images WHERE tenant = ? AND capture = ?`, c.tenant, k.Capture)
	if err != nil {
		return err
	}
	copies, err := tx.Select("copies", `SELECT destination, actor_kind, actor FROM copies WHERE tenant = ? AND object = ?`, c.tenant, k.Object)
	if err = cmp.Or(err, c.checkAlive(tx, k.Patient), c.each(tx, k.Capture, `DELETE FROM images WHERE tenant = ?1 AND capture = ?2`)); err != nil {
		return err
	}
	if gone, err := tx.Exec(`DELETE FROM captures WHERE tenant = ? AND id = ? AND object = ? AND series = ?`, c.tenant, k.Capture, k.Object, k.Series); err != nil || gone == 0 {
		return cmp.Or[error](err, ErrChanged)
	}
	_, err = tx.Exec(`INSERT INTO corrections (tenant, object, capture, patient, moved_to, reason, actor_kind, actor, study, series, record, documents, destinations, done)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0) ON CONFLICT (tenant, object) DO UPDATE SET done = 0`,
		c.tenant, k.Object, k.Capture, k.Patient, k.MovedTo, k.Reason, k.Actor.Kind, k.Actor.ID, k.Study, k.Series, k.Record, asJSON{k.Documents}, asJSON{k.Destinations})
	if err == nil && k.Tombstone != nil {
		err = c.bury(tx, ReasonWithdrawnBefore, k.Tombstone)
	}
	if err != nil || k.Refiled == nil {
		return err
	}
	if err := c.place(tx, k.Refiled, Arrival{}); err != nil {
		return err
	}
	// What is known of the old series' face, and what a reviewer said of it, holds for the new one.
	var old Series
	if err := tx.QueryRow(selectSeries+`id = ?`, c.tenant, k.Series).Scan(old.fields()...); err != nil {
		return err
	}
	if old.Face != "" || old.Deface || old.Rejected {
		_, err = tx.Exec(`UPDATE series SET face = CASE face WHEN '' THEN ? ELSE face END, deface = deface | ?, rejected = rejected | ? WHERE tenant = ? AND id = ?`,
			old.Face, old.Deface, old.Rejected, c.tenant, k.Refiled.Series)
	}
	if err == nil {
		err = c.insert(tx, *k.Refiled)
	}
	for _, row := range review.Rows {
		if err == nil {
			_, err = tx.Apply(review, row, keptTables["images"].keyColumns(), false)
		}
	}
	for _, row := range copies.Rows {
		if err == nil {
			_, err = tx.Exec(`INSERT INTO copies (tenant, object, capture, state, destination, actor_kind, actor) VALUES (?, ?, ?, 'pending', ?, ?, ?)`,
				append([]any{c.tenant, k.Refiled.Object, k.Capture}, row...)...)
		}
	}
	return err
}

// tidyAfter has the rest of a capture's series measured again, and removes its study if that is left empty.
func (c *Catalog) tidyAfter(tx database.Tx, k Correcting) error {
	err := c.each(tx, k.Series, `UPDATE captures SET state = 'pending' WHERE tenant = ?1 AND id = (
		SELECT min(c.id) FROM captures c WHERE c.tenant = ?1 AND c.series = ?2 AND c.state = 'ring2' AND c.record_expired = 0 AND `+joinsSeries+`)`)
	if err = cmp.Or(err, c.noticeRivals(tx, k.Patient), c.touch(tx, k.Patient), c.Records.LabelsDue(tx, k.Patient), c.Records.LabelsDue(tx, k.MovedTo)); err != nil {
		return err
	}
	var review rings.Code
	err = tx.QueryRow(`SELECT review FROM studies WHERE tenant = ?1 AND id = ?2 AND NOT EXISTS (SELECT 1 FROM captures WHERE tenant = ?1 AND study = ?2)`,
		c.tenant, k.Study).Scan(&review)
	if errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	declared, selecting := tx.Select("declarations", `SELECT id, content FROM declarations WHERE tenant = ? AND study = ? ORDER BY position`, c.tenant, k.Study)
	if err = cmp.Or(err, selecting); err == nil {
		err = c.each(tx, k.Study, `DELETE FROM shares WHERE tenant = ?1 AND study = ?2`,
			`DELETE FROM declarations WHERE tenant = ?1 AND study = ?2`, `DELETE FROM studies WHERE tenant = ?1 AND id = ?2`)
	}
	if err != nil || k.Refiled == nil || len(declared.Rows) == 0 {
		return err
	}
	for _, row := range declared.Rows {
		content, _ := row[1].([]byte)
		if content, err = k.Reseal(content, k.Refiled.Study); err == nil {
			err = c.declare(tx, k.Refiled.Study, row[0], content)
		}
		if err != nil {
			return err
		}
	}
	_, err = tx.Exec(`UPDATE studies SET review = ? WHERE tenant = ? AND id = ? AND review = 'unreviewed'`, review, c.tenant, k.Refiled.Study)
	return err
}

// Unswept returns up to limit corrections whose leavings may still be in a store, those of a series together.
func (c *Catalog) Unswept(ctx context.Context, limit int) ([]Correction, error) {
	return database.Query(ctx, c.db, (*Correction).fields, selectCorrections+`done = 0 ORDER BY series LIMIT ?2`, c.tenant, limit)
}

// Swept stores that nothing is left of these objects.
func (c *Catalog) Swept(ctx context.Context, objects []rings.ID) error {
	return c.change(ctx, nil, nil, `UPDATE corrections SET done = 1 WHERE tenant = ?1 AND object IN `+listed, c.tenant, asJSON{objects})
}

// Unapplied returns the corrections that a restore has taken back.
func (c *Catalog) Unapplied(ctx context.Context) ([]Correction, error) {
	return database.Query(ctx, c.db, (*Correction).fields,
		selectCorrections+`EXISTS (SELECT 1 FROM captures WHERE tenant = ?1 AND id = k.capture AND object = k.object)`, c.tenant)
}

// CorrectionsOf returns those that took a capture from a person, or gave one to them.
func (c *Catalog) CorrectionsOf(ctx context.Context, patient rings.ID) ([]Correction, error) {
	return database.Query(ctx, c.db, (*Correction).fields,
		selectCorrections+`patient IN `+family+` UNION `+selectCorrections+`moved_to IN `+family, c.tenant, patient)
}

// CorrectionsOfCapture returns a capture's corrections, in no order.
func (c *Catalog) CorrectionsOfCapture(ctx context.Context, capture rings.ID) ([]Correction, error) {
	return database.Query(ctx, c.db, (*Correction).fields, selectCorrections+`capture = ?2`, c.tenant, capture)
}
