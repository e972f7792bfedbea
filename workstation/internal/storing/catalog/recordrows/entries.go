// Package recordrows is the part of the catalog that holds the clinical record, its products and its vocabularies.
package recordrows

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// The kinds of entry.
const (
	Case       rings.Code = "case"
	Finding    rings.Code = "finding"
	Attachment rings.Code = "attachment"
	Diagnosis  rings.Code = "diagnosis"
	Histology  rings.Code = "histology"
	File       rings.Code = "file"
	Medication rings.Code = "medication"
	Image      rings.Code = "image"
)

// Why a write is refused.
var (
	ErrStale = fault.New("revision_conflict", "someone else has changed this since it was read, so nothing was stored", "read it again, and repeat the change if it still holds")
	ErrLoop  = fault.New("lineage_loop", "that finding is this one, or follows it", "name an earlier finding")
)

// Tables are those of one tenant.
type Tables struct {
	t          tables.Tenant
	checkAlive func(database.Tx, rings.ID) error
}

// New is called by the catalog.
func New(t tables.Tenant, checkAlive func(database.Tx, rings.ID) error) Tables {
	return Tables{t, checkAlive}
}

// An Entry is a row of entries, with the content of one revision.
type Entry struct {
	ID                              rings.ID
	Kind                            rings.Code
	Patient, Product, Case, Account rings.ID
	Revision                        int
	Created, Updated                tables.Time
	Lookup                          []byte
	Status                          rings.Code
	Unread                          bool
	Parent, Capture                 rings.ID
	Content                         []byte // sealed
}

const selectEntries = `SELECT e.id, e.kind, e.patient, e.product, e.case_id, e.account, e.revision, e.created, e.updated, e.status, e.unread, e.parent, e.capture, r.content
	FROM entries e `

// latest follows any hint of an index.
const latest = ` CROSS JOIN revisions r ON r.tenant = e.tenant AND r.entry = e.id AND r.number = e.revision WHERE e.tenant = ?1 AND `

func (e *Entry) fields() []any {
	return []any{&e.ID, &e.Kind, &e.Patient, &e.Product, &e.Case, &e.Account, &e.Revision, &e.Created, &e.Updated, &e.Status, &e.Unread, &e.Parent, &e.Capture, &e.Content}
}

// Write stores the next revision of each entry with the events, all or none. The entries are one patient's.
func (c Tables) Write(ctx context.Context, entries []Entry, events []audit.Event) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		if err := c.checkAlive(tx, entries[0].Patient); err != nil {
			return err
		}
		for _, e := range entries {
			if err := c.write(tx, e); err != nil {
				return err
			}
		}
		return cmp.Or(c.LabelsDue(tx, entries[0].Patient), c.t.AppendEvents(tx, events...))
	})
}

func (c Tables) write(tx database.Tx, e Entry) (err error) {
	var changed int64
	if e.Revision == 1 {
		changed, err = tx.Exec(`INSERT INTO entries (tenant, id, kind, patient, product, case_id, account, revision, created, updated, lookup, status, unread, parent, capture)
			VALUES (?, ?, ?, ?, ?, ?, ?, 1, ?, ?, ?, ?, 0, ?, ?) ON CONFLICT DO NOTHING`,
			c.t.ID, e.ID, e.Kind, e.Patient, e.Product, e.Case, e.Account, e.Created, e.Updated, e.Lookup, e.Status, e.Parent, e.Capture)
	} else {
		changed, err = tx.Exec(`UPDATE entries SET revision = ?3, updated = ?4, status = ?5, unread = ?6, parent = ?7, capture = ?8 WHERE tenant = ?1 AND id = ?2 AND revision = ?3 - 1`,
			c.t.ID, e.ID, e.Revision, e.Updated, e.Status, e.Unread, e.Parent, e.Capture)
	}
	if err != nil || changed == 0 {
		return cmp.Or[error](err, ErrStale)
	}
	if e.Kind == Histology || e.Kind == File {
		if _, err := tx.Exec(`UPDATE entries SET unread = 1 WHERE tenant = ? AND id = ?`, c.t.ID, e.Case); err != nil {
			return err
		}
	}
	if e.Kind == Attachment { // its photo may be a merged record's, and then Ring 2 has yet to hear of this one
		if _, err := tx.Exec(`UPDATE notices_due SET due = 1 WHERE tenant = ? AND patient = ? AND due = 0`, c.t.ID, e.Patient); err != nil {
			return err
		}
	}
	return cmp.Or(c.checkLineage(tx, e), c.AddRevision(tx, e.Patient, e.ID, e.Revision, e.Content))
}

// checkLineage is in the transaction, since two findings of two cases may be linked to each other at once.
func (c Tables) checkLineage(tx database.Tx, e Entry) error {
	if e.Parent.IsZero() {
		return nil
	}
	var loops bool
	err := tx.QueryRow(`WITH RECURSIVE above (id) AS (
			SELECT parent FROM entries WHERE tenant = ?1 AND id = ?2
			UNION SELECT e.parent FROM above CROSS JOIN entries e ON e.tenant = ?1 AND e.id = above.id)
		SELECT EXISTS (SELECT 1 FROM above WHERE id = ?2)`, c.t.ID, e.ID).Scan(&loops)
	if loops {
		return ErrLoop
	}
	return err
}

// AddRevision appends one.
func (c Tables) AddRevision(tx database.Tx, patient, entry rings.ID, number int, content []byte) error {
	_, err := tx.Exec(`INSERT INTO revisions (tenant, entry, number, patient, content) VALUES (?, ?, ?, ?, ?)`, c.t.ID, entry, number, patient, content)
	return err
}

// Revisions returns the content of each of an entry's, from the first.
func (c Tables) Revisions(ctx context.Context, entry rings.ID) ([][]byte, error) {
	return database.Query(ctx, c.t.DB, database.Column[[]byte], `SELECT content FROM revisions WHERE tenant = ? AND entry = ? ORDER BY number`, c.t.ID, entry)
}

// Entry returns one, as it is now.
func (c Tables) Entry(ctx context.Context, id rings.ID) (Entry, error) {
	return database.QueryOne(ctx, c.t.DB, (*Entry).fields, selectEntries+latest+`e.id = ?2`, c.t.ID, id)
}

// CaseByLookup returns the case with this keyed hash.
func (c Tables) CaseByLookup(ctx context.Context, lookup []byte) (Entry, error) {
	return database.QueryOne(ctx, c.t.DB, (*Entry).fields, selectEntries+latest+`e.lookup = ?2`, c.t.ID, lookup)
}

// InCase returns a case and all its parts, the oldest first.
func (c Tables) InCase(ctx context.Context, id rings.ID) ([]Entry, error) {
	return database.Query(ctx, c.t.DB, (*Entry).fields, selectEntries+`INDEXED BY entries_by_case`+latest+`e.case_id = ?2 ORDER BY e.created, e.id`, c.t.ID, id)
}

// OfPerson returns the entries of every record of a person, the oldest first.
func (c Tables) OfPerson(ctx context.Context, patient rings.ID) ([]Entry, error) {
	return database.Query(ctx, c.t.DB, (*Entry).fields,
		selectEntries+`INDEXED BY entries_by_patient`+latest+`e.patient IN `+tables.Family+` ORDER BY e.created, e.id`, c.t.ID, patient)
}

// CountInCase counts a case's entries.
func (c Tables) CountInCase(ctx context.Context, id rings.ID) (int, error) {
	return database.QueryOne(ctx, c.t.DB, database.Column[int], `SELECT count(*) FROM entries WHERE tenant = ? AND case_id = ?`, c.t.ID, id)
}
