package catalog

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

const rowsPerDecision = 500

// decidedIn returns the changes that Ring 2 keeps a copy of. They hold nothing that is sealed under a patient's key.
func decidedIn(changes []database.Change) (decided []database.Change) {
	for _, change := range changes {
		table, updated := keptTables[change.Table], change.Verb == database.Update
		sets := func(column string) bool { return updated && slices.Contains(change.Columns, column) }
		switch {
		case table.decided:
			change = without(change, table.withheld)
		case change.Table == "patients" && (sets("survivor") || sets("provisional")), sets("rejected"), sets("deface"):
		case change.Table == "captures" && sets("reason") && change.Value(change.Rows[0], "reason") == string(ReasonRejected):
		default:
			continue
		}
		decided = append(decided, change)
	}
	return decided
}

func without(change database.Change, column string) database.Change {
	i := slices.Index(change.Columns, column)
	if i < 0 {
		return change
	}
	drop := func(row database.Row) database.Row { return slices.Concat(row[:i], row[i+1:]) }
	rows := make([]database.Row, len(change.Rows))
	for n, row := range change.Rows {
		rows[n] = drop(row)
	}
	change.Columns, change.Rows, change.Withheld = slices.Concat(change.Columns[:i], change.Columns[i+1:]), rows, []string{column}
	return change
}

// StartJournal writes an entry with all that has been decided so far, for a journal that does not have it.
func (c *Catalog) StartJournal(ctx context.Context, journal Journal) error {
	// A consent refers to a delegation, so delegations come first.
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(keptTables)), func(name string) bool { return !keptTables[name].decided || name == "delegations" })
	updates := map[string]string{
		"patients": `id, survivor, merged_into, merged_at FROM patients WHERE survivor IS NOT NULL`,
		"images":   `capture, held, rejected FROM images WHERE rejected = 1`,
		"series":   `id, deface, rejected FROM series WHERE deface + rejected > 0`,
		"captures": `id, state, reason FROM captures WHERE state = 'refused' AND reason = 'rejected'`,
	}
	return c.db.Write(ctx, func(tx database.Tx) error {
		var all []database.Change
		var decided [][]database.Change
		for _, name := range slices.Concat([]string{"delegations"}, names, slices.Collect(maps.Keys(updates))) {
			query, verb := `SELECT * FROM `+name+` WHERE tenant = ?`, database.Insert
			if updates[name] != "" {
				query, verb = `SELECT tenant, `+updates[name]+` AND tenant = ?`, database.Update
			}
			change, err := tx.Select(name, query, c.tenant)
			if err != nil {
				return err
			}
			for rows := range slices.Chunk(change.Rows, rowsPerDecision) {
				change.Verb, change.Rows = verb, rows
				all, decided = append(all, change), append(decided, decidedIn([]database.Change{change}))
			}
		}
		_, err := c.enter(tx, journal, Entry{Parts: []Part{{Changes: all}}}, decided...)
		return err
	})
}

func (c *Catalog) addDecision(tx database.Tx, decision Decision, place int64) error {
	_, err := tx.Exec(`INSERT INTO decisions (tenant, id, position, content, place)
		VALUES (?1, ?2, (SELECT coalesce(max(position), 0) + 1 FROM decisions WHERE tenant = ?1), ?3, ?4)
		ON CONFLICT (tenant, id) DO UPDATE SET place = excluded.place`, c.tenant, decision.ID, decision.Content, place)
	return err
}

// LastPlace returns how many objects of decisions Ring 2 is known to have.
func (c *Catalog) LastPlace(ctx context.Context) (int64, error) {
	return database.QueryOne(ctx, c.db, database.Column[int64], `SELECT coalesce(max(place), 0) FROM decisions WHERE tenant = ?`, c.tenant)
}

// Uncopied returns up to limit decisions that Ring 2 is not known to have, in order.
func (c *Catalog) Uncopied(ctx context.Context, limit int) ([]Decision, error) {
	return database.Query(ctx, c.db, func(d *Decision) []any { return []any{&d.ID, &d.Content} },
		`SELECT id, content FROM decisions WHERE tenant = ? AND place = 0 ORDER BY position LIMIT ?`, c.tenant, limit)
}

// Knows reports whether a decision has been applied.
func (c *Catalog) Knows(ctx context.Context, decision rings.ID) (bool, error) {
	return database.QueryOne(ctx, c.db, database.Column[bool], `SELECT EXISTS (SELECT 1 FROM decisions WHERE tenant = ? AND id = ?)`, c.tenant, decision)
}

// A Placed decision is in an object of Ring 2.
type Placed struct {
	Decision
	Place int64
}

// TakeDecisions applies changes, and notes where decisions are, all or none.
func (c *Catalog) TakeDecisions(ctx context.Context, changes []database.Change, placed []Placed) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := c.apply(tx, changes)
		for _, one := range placed {
			if err == nil {
				err = c.addDecision(tx, one.Decision, one.Place)
			}
		}
		return err
	})
}

// ForgetPlaces has every decision copied again.
func (c *Catalog) ForgetPlaces(ctx context.Context) error {
	return c.change(ctx, nil, nil, `UPDATE decisions SET place = 0 WHERE tenant = ?`, c.tenant)
}

// ErrShut reports work that waits until the workstation can tell what has been forbidden.
var ErrShut = fault.New("gates_shut", "the workstation cannot tell whether it knows every withdrawal, hold and revocation, so nothing is sent out or deleted",
	"see why with 'ringfence gates'; they open once Ring 2 can be read, or when an admin runs 'ringfence gates reopen'")

// SetShut stops every gate and every deletion, or lets them go on. It is not stored.
func (c *Catalog) SetShut(shut bool) { c.shut.Store(shut) }

// CheckOpen returns [ErrShut] or nil.
func (c *Catalog) CheckOpen() error {
	if c.shut.Load() {
		return ErrShut
	}
	return nil
}

// HighWater returns a time that was stored under a name, or the zero one.
func (c *Catalog) HighWater(ctx context.Context, name string) (Time, error) {
	return database.QueryOne(ctx, c.db, database.Column[Time], `SELECT max(mark) FROM high_water WHERE tenant = ? AND name = ?`, c.tenant, name)
}

// SetHighWater stores a time under a name.
func (c *Catalog) SetHighWater(ctx context.Context, name string, mark time.Time) error {
	return c.change(ctx, nil, nil, setHighWater, c.tenant, name, Time{Time: mark})
}

const setHighWater = `INSERT INTO high_water (tenant, name, mark) VALUES (?, ?, ?) ON CONFLICT (tenant, name) DO UPDATE SET mark = excluded.mark`
