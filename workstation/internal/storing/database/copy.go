package database

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"fmt"
	"hash"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const rowsPerInsert = 32

var (
	// ErrNotEmpty reports a target of [Copy] that has other rows of the tenant.
	ErrNotEmpty = fault.New("catalog_not_empty", "the target holds another catalog of this tenant",
		"nothing was changed; name a new catalog.postgres.schema, or drop the old one")
	errDiffers = fault.New("copy_differs", "the copy does not read back as it was written",
		"nothing was changed; check the target's disk, and that a server's encoding is UTF8")
)

type table struct {
	name           string
	columns, types []string
	key            string
}

// tables lists a SQLite file's tables in the order of their making, so each comes after those that it refers to.
func (db *DB) tables(ctx context.Context) ([]table, error) {
	rows, err := Query(ctx, db, func(r *[4]string) []any { return []any{&r[0], &r[1], &r[2], &r[3]} }, `
		SELECT t.name, group_concat(c.name, ', ' ORDER BY c.cid), group_concat(c.type, ', ' ORDER BY c.cid),
			group_concat(c.name, ', ' ORDER BY c.pk) FILTER (WHERE c.pk > 0)
		FROM sqlite_schema t, pragma_table_info(t.name) c
		WHERE t.type = 'table' AND t.name != 'goose_db_version' AND t.name NOT LIKE 'sqlite_%' GROUP BY t.name ORDER BY t.rowid`)
	tables := make([]table, len(rows))
	for i, row := range rows {
		tables[i] = table{row[0], strings.Split(row[1], ", "), strings.Split(row[2], ", "), row[3]}
	}
	return tables, err
}

// Copy gives to a tenant's rows as from has them at one instant, and returns how many they are.
// It reads them all back before it commits. One of the two must be a SQLite file.
// If the target has these very rows already it succeeds, and if it has others, see [ErrNotEmpty].
func Copy(ctx context.Context, from, to *DB, tenant rings.ID) (rows int64, err error) {
	file := to
	if to.words != nil {
		file = from
	}
	tables, err := file.tables(ctx)
	if err != nil {
		return 0, err
	}
	instant, err := from.reader.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return 0, from.explain(err)
	}
	defer instant.Rollback() //nolint:errcheck // It has changed nothing.
	err = to.Write(ctx, func(tx Tx) error {
		source, target := reading{instant, from.words, tenant, tables}, reading{tx.session.conn, to.words, tenant, tables}
		before, err := target.all(ctx, nil)
		if err != nil {
			return err
		}
		if before.rows > 0 {
			wanted, err := source.all(ctx, nil)
			if rows = wanted.rows; err == nil && wanted != before {
				return ErrNotEmpty
			}
			return from.explain(err)
		}
		written, err := source.all(ctx, func(t table, values []any) error { return t.insert(tx, values) })
		if err != nil {
			return from.explain(err)
		}
		found, err := target.all(ctx, nil)
		if rows = found.rows; err == nil && found != written {
			return errDiffers
		}
		return err
	})
	return rows, err
}

// insert takes the values of several rows, one after another.
func (t table) insert(tx Tx, values []any) error {
	row := ", (?" + strings.Repeat(", ?", len(t.columns)-1) + ")"
	_, err := tx.Exec("INSERT INTO "+t.name+" ("+strings.Join(t.columns, ", ")+") VALUES"+strings.Repeat(row, len(values)/len(t.columns))[1:], values...)
	return err
}

// A reading is of one tenant's rows.
type reading struct {
	from interface {
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
	}
	words  *translator
	tenant rings.ID
	tables []table
}

// A tally is the same for the same rows, whichever database holds them.
type tally struct {
	rows   int64
	digest [sha256.Size]byte
}

// all hands the rows to visit, if that is set, some at a time.
func (r reading) all(ctx context.Context, visit func(table, []any) error) (sum tally, err error) {
	digest := sha256.New()
	for _, t := range r.tables {
		fmt.Fprintln(digest, t.name)
		rows, err := r.table(ctx, t, digest, visit)
		if sum.rows += rows; err != nil {
			return sum, err
		}
	}
	digest.Sum(sum.digest[:0])
	return sum, nil
}

func (r reading) table(ctx context.Context, t table, digest hash.Hash, visit func(table, []any) error) (count int64, err error) {
	query, args := r.words.bind("SELECT "+strings.Join(t.columns, ", ")+" FROM "+t.name+" WHERE tenant = ? ORDER BY "+t.key, []any{r.tenant})
	rows, err := r.from.QueryContext(ctx, query, args...)
	if err != nil {
		return 0, err
	}
	defer rows.Close()
	row, fields := make([]any, len(t.columns)), make([]any, len(t.columns))
	for i := range row {
		fields[i] = &row[i]
	}
	var batch []any
	for ; rows.Next(); count++ {
		if err := rows.Scan(fields...); err != nil {
			return count, err
		}
		for i, value := range row {
			row[i] = typed(value, t.types[i], digest)
		}
		if visit == nil {
			continue
		}
		if batch = append(batch, row...); len(batch) == rowsPerInsert*len(row) {
			if err := visit(t, batch); err != nil {
				return count, err
			}
			batch = nil
		}
	}
	if err := rows.Err(); err != nil {
		return count, err
	}
	// Singly, so that a table needs two statements and not one for each size.
	for one := range slices.Chunk(batch, len(row)) {
		if err := visit(t, one); err != nil {
			return count, err
		}
	}
	return count, nil
}

// typed adds a value to the digest, and returns it as an argument: NULL with its column's type, and an empty blob as no NULL.
func typed(value any, columnType string, digest hash.Hash) any {
	switch value := value.(type) {
	case []byte:
		fmt.Fprintf(digest, "blob %d %s", len(value), value)
		return append([]byte{}, value...)
	case string:
		fmt.Fprintf(digest, "text %d %s", len(value), value)
		return value
	}
	fmt.Fprintln(digest, value)
	switch {
	case value == nil && columnType == "BLOB":
		return []byte(nil)
	case value == nil && columnType == "INTEGER":
		return sql.NullInt64{}
	}
	return value
}
