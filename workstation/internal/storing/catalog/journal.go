package catalog

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A kept table has its changes written to the journal. Entries outlast releases, so a
// migration may add a column to one, but must not drop a column or change what it means.
type kept struct {
	key string // after the tenant
	// immutable rows have triggers that refuse an update.
	immutable bool
	// decided says that Ring 2 keeps a copy of the changes too, without the column withheld.
	decided  bool
	withheld string
}

var keptTables = map[string]kept{
	"patients": {key: "id"}, "patient_lookups": {key: "hash patient"}, "notices_due": {key: "patient"},
	"studies": {key: "id"}, "series": {key: "id"}, "captures": {key: "id"}, "images": {key: "capture"}, "copies": {key: "object destination"},
	"declarations": {key: "id", immutable: true}, "uploads": {key: "id"}, "handovers": {key: "event"},
	"notice_acceptances": {key: "person version", immutable: true},
	"entries":            {key: "id"}, "revisions": {key: "entry number", immutable: true}, "terms": {key: "kind code system"},

	"consent_types":   {key: "code", decided: true},
	"consent_texts":   {key: "type version", decided: true, immutable: true},
	"delegations":     {key: "id", decided: true, withheld: "name"},
	"consents":        {key: "id", decided: true, immutable: true},
	"holds":           {key: "id", decided: true, withheld: "reference"},
	"agreements":      {key: "id", decided: true},
	"accounts":        {key: "id", decided: true},
	"choices":         {key: "name", decided: true},
	"care":            {key: "id", decided: true, withheld: "reason"},
	"access_codes":    {key: "secret", decided: true},
	"shares":          {key: "id", decided: true},
	"devices":         {key: "id", decided: true},
	"enrolments":      {key: "secret", decided: true},
	"webhooks":        {key: "id", decided: true},
	"device_profiles": {key: "id", decided: true},
	"releases":        {key: "id", decided: true},
	"corrections":     {key: "object", decided: true},
	"products":        {key: "id", decided: true},
	"tombstones":      {key: "hash", decided: true},
	"high_water":      {key: "name", decided: true},
}

func (k kept) keyColumns() []string { return strings.Fields("tenant " + k.key) }

// An Entry is what one commit changed.
type Entry struct {
	Head
	Parts []Part
	// Events are those that were committed with the changes.
	Events    [][]byte
	Decisions []Decision
}

// A Head is a place in the journal. Position counts from 1, and ID tells one history from another.
type Head struct {
	Position int64    `json:"position"`
	ID       rings.ID `json:"id"`
}

// A Part is some changes, in order. With an Owner, they hold keyed hashes of that patient's, and must go when the patient's key does.
type Part struct {
	Owner   rings.ID
	Changes []database.Change
}

// A Decision is the changes of one commit that a person has decided, sealed.
type Decision struct {
	ID      rings.ID `json:"id"`
	Content []byte   `json:"content"`
}

// A Journal keeps entries apart from the catalog.
type Journal interface {
	// Write puts an entry on stable storage, in place of any at its position. undo removes it.
	Write(Entry) (undo func(), err error)
	SealDecision(id rings.ID, changes []database.Change) ([]byte, error)
}

// Head returns the last entry that the catalog has, or the zero one.
func (c *Catalog) Head(ctx context.Context) (Head, error) {
	head, err := database.QueryOne(ctx, c.db, func(h *Head) []any { return []any{&h.Position, &h.ID} },
		`SELECT position, entry FROM journal_head WHERE tenant = ?`, c.tenant)
	if errors.Is(err, ErrNotFound) {
		err = nil
	}
	return head, err
}

// KeepIn has every later commit written to the journal first.
func (c *Catalog) KeepIn(journal Journal) {
	keys := map[string][]string{}
	for name, table := range keptTables {
		keys[name] = table.keyColumns()
	}
	c.db.Follow(database.Follower{Keys: keys, Hear: func(tx database.Tx, changes []database.Change, events [][]byte) (func(), error) {
		parts, err := c.divide(tx, changes)
		if err != nil {
			return nil, err
		}
		return c.enter(tx, journal, Entry{Parts: parts, Events: events}, decidedIn(changes))
	}})
}

// enter gives an entry its place and its decisions, and writes it.
func (c *Catalog) enter(tx database.Tx, journal Journal, entry Entry, decided ...[]database.Change) (undo func(), err error) {
	for _, changes := range decided {
		if len(changes) == 0 {
			continue
		}
		decision := Decision{ID: rings.NewID()}
		if decision.Content, err = journal.SealDecision(decision.ID, changes); err == nil {
			err = c.addDecision(tx, decision, 0)
		}
		if entry.Decisions = append(entry.Decisions, decision); err != nil {
			return nil, err
		}
	}
	entry.ID = rings.NewID()
	if err := tx.QueryRow(`INSERT INTO journal_head (tenant, position, entry) VALUES (?, 1, ?)
		ON CONFLICT (tenant) DO UPDATE SET position = journal_head.position + 1, entry = excluded.entry RETURNING position`,
		c.tenant, entry.ID).Scan(&entry.Position); err != nil {
		return nil, err
	}
	return journal.Write(entry)
}

// divide puts each change with its owner, and joins those that one statement made a row at a time.
func (c *Catalog) divide(tx database.Tx, changes []database.Change) (parts []Part, err error) {
	ownerOf := map[any]rings.ID{} // by series
	for _, change := range changes {
		for _, row := range change.Rows {
			var owner rings.ID
			switch inserted := change.Verb == database.Insert; {
			case change.Table == "patient_lookups", slices.Contains([]string{"studies", "series", "entries", "revisions"}, change.Table) && inserted:
				err = owner.Scan(change.Value(row, "patient"))
			case change.Table == "captures" && inserted:
				series := change.Value(row, "series")
				if owner = ownerOf[series]; owner.IsZero() {
					err = tx.QueryRow(`SELECT patient FROM series WHERE tenant = ? AND id = ?`, c.tenant, series).Scan(&owner)
					ownerOf[series] = owner
				}
			}
			if errors.Is(err, sql.ErrNoRows) {
				err = nil
				continue // an erasure in the same commit has removed it
			}
			if err != nil {
				return nil, err
			}
			if len(parts) == 0 || parts[len(parts)-1].Owner != owner {
				parts = append(parts, Part{Owner: owner})
			}
			parts[len(parts)-1].add(change, row)
		}
	}
	return parts, nil
}

func (p *Part) add(change database.Change, row database.Row) {
	if n := len(p.Changes) - 1; n >= 0 && p.Changes[n].Table == change.Table && p.Changes[n].Verb == change.Verb && slices.Equal(p.Changes[n].Columns, change.Columns) {
		p.Changes[n].Rows = append(p.Changes[n].Rows, row)
		return
	}
	change.Rows = []database.Row{row}
	p.Changes = append(p.Changes, change)
}

// Replay applies an entry that the catalog lacks, and returns how many captures it adds. Call it before [Catalog.KeepIn].
func (c *Catalog) Replay(ctx context.Context, entry Entry) (captures int64, err error) {
	err = c.db.Write(ctx, func(tx database.Tx) error {
		for _, part := range entry.Parts {
			added, err := c.apply(tx, part.Changes)
			if captures += added; err != nil {
				return err
			}
		}
		for _, event := range entry.Events {
			if _, err := c.appendArchived(tx, event); err != nil {
				return err
			}
		}
		for _, decision := range entry.Decisions {
			if err := c.addDecision(tx, decision, 0); err != nil {
				return err
			}
		}
		_, err := tx.Exec(`INSERT INTO journal_head (tenant, position, entry) VALUES (?, ?, ?)
			ON CONFLICT (tenant) DO UPDATE SET position = excluded.position, entry = excluded.entry`, c.tenant, entry.Position, entry.ID)
		return err
	})
	return captures, err
}

var errChange = fault.New("journal_newer", "the journal was written by a newer Ringfence", "run that release or a later one")

// apply passes over a row that belongs to something which the catalog lacks.
func (c *Catalog) apply(tx database.Tx, changes []database.Change) (captures int64, err error) {
	for _, change := range changes {
		table, known := keptTables[change.Table]
		if !known {
			return 0, errChange
		}
		for _, row := range change.Rows {
			change, row := redone(change, row)
			fits := true
			if survivor := change.Value(row, "survivor"); survivor != nil {
				err = tx.QueryRow(`SELECT EXISTS (SELECT 1 FROM patients WHERE tenant = ? AND id = ?)`, c.tenant, survivor).Scan(&fits)
			}
			if fits && err == nil {
				fits, err = tx.Apply(change, row, table.keyColumns(), table.immutable)
			}
			if err != nil {
				return 0, err
			}
			if fits && change.Table == "captures" && change.Verb == database.Insert {
				captures++
			}
		}
	}
	return captures, nil
}

// redone has the stores catch up too, since they may have gone back with the catalog. A capture goes
// through the gate again, which also gives it its trace, and a correction is swept again.
func redone(change database.Change, row database.Row) (database.Change, database.Row) {
	row = slices.Clone(row)
	switch state := slices.Index(change.Columns, "state"); {
	case change.Table == "corrections" && change.Verb != database.Delete:
		row[slices.Index(change.Columns, "done")] = int64(0)
	case change.Table != "captures":
	case state >= 0 && row[state] == string(StateRing2):
		row[state] = string(StatePending)
	case change.Verb == database.Update && slices.Contains(change.Columns, "record_expired"):
		change.Columns, row = slices.Concat(change.Columns, []string{"state"}), append(row, string(StateRing2))
	}
	return change, row
}
