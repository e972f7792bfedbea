package database

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// A Verb is what a statement did to its rows.
type Verb string

// An Insert may have replaced a row.
const (
	Insert Verb = "insert"
	Update Verb = "update"
	Delete Verb = "delete"
)

// A Change is what a statement did to some rows of one table. An insert has every
// column, an update the key and the columns that it set, and a delete the key alone.
type Change struct {
	Table   string   `json:"table"`
	Verb    Verb     `json:"verb"`
	Columns []string `json:"columns"`
	Rows    []Row    `json:"rows"`
	// Withheld are sealed columns that were left out. A new row has them empty.
	Withheld []string `json:"withheld,omitempty"`
}

// Value returns a column of a row, or nil.
func (c Change) Value(row Row, column string) any {
	if i := slices.Index(c.Columns, column); i >= 0 {
		return row[i]
	}
	return nil
}

// A Row holds nil, int64, string and []byte. As JSON, bytes are an array of one base64 text.
type Row []any

// MarshalJSON implements [json.Marshaler].
func (r Row) MarshalJSON() ([]byte, error) {
	values := slices.Clone([]any(r))
	for i, value := range values {
		if blob, isBlob := value.([]byte); isBlob {
			values[i] = [1]string{base64.StdEncoding.EncodeToString(blob)}
		}
	}
	return json.Marshal(values)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (r *Row) UnmarshalJSON(text []byte) error {
	var cells []json.RawMessage
	if err := json.Unmarshal(text, &cells); err != nil {
		return err
	}
	*r = make(Row, len(cells))
	for i, cell := range cells {
		var err error
		switch cell[0] {
		case 'n':
		case '"':
			var value string
			err = json.Unmarshal(cell, &value)
			(*r)[i] = value
		case '[':
			var value [1][]byte
			err = json.Unmarshal(cell, &value)
			(*r)[i] = append([]byte{}, value[0]...)
		default:
			(*r)[i], err = strconv.ParseInt(string(cell), 10, 64)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A Follower hears of what each commit changes in some tables, before it is committed.
type Follower struct {
	// Keys has the primary key of each table that is followed.
	Keys map[string][]string
	// Hear also gets the notes of the writes that changed those tables. If the commit then fails, undo is called.
	Hear func(tx Tx, changes []Change, notes [][]byte) (undo func(), err error)
}

// following is a follower, and what the open transaction has for it.
type following struct {
	Follower
	plans   map[string]plan
	changes []Change
	notes   [][]byte
}

// A plan is how a statement is made to return its rows. It has no table if that is not followed.
type plan struct {
	table, text string
	verb        Verb
}

// Follow starts with the next commit.
func (db *DB) Follow(follower Follower) {
	db.commits.turn <- struct{}{}
	defer func() { <-db.commits.turn }()
	db.session.following = following{Follower: follower, plans: map[string]plan{}}
}

var (
	changingClause = regexp.MustCompile(`\b(INSERT INTO|UPDATE|DELETE FROM) (\w+)`)
	assignment     = regexp.MustCompile(`(?:\bSET|,)\s+(\w+) = `)
	verbs          = map[string]Verb{"INSERT INTO": Insert, "UPDATE": Update, "DELETE FROM": Delete}
)

func (f *following) planFor(statement string) plan {
	p, known := f.plans[statement]
	if known || f.Hear == nil {
		return p
	}
	if clause := changingClause.FindStringSubmatch(statement); clause != nil && f.Keys[clause[2]] != nil {
		p.table, p.verb = clause[2], verbs[clause[1]]
		columns := slices.Clone(f.Keys[p.table])
		switch p.verb {
		case Insert:
			columns = []string{"*"}
		case Update:
			for _, set := range assignment.FindAllStringSubmatch(statement, -1) {
				columns = append(columns, set[1])
			}
		}
		p.text = statement + " RETURNING " + strings.Join(columns, ", ")
	}
	f.plans[statement] = p
	return p
}

// Note attaches something to this write, which the follower gets if the write changes a followed table.
func (t Tx) Note(note []byte) { t.session.following.notes = append(t.session.following.notes, note) }

// Select returns the rows of a query of one table, as if they had been inserted.
func (t Tx) Select(table, query string, args ...any) (change Change, err error) {
	change.Table, change.Verb = table, Insert
	rows, err := t.session.query(query, args...)
	if err != nil {
		return change, err
	}
	defer rows.Close()
	if change.Columns, err = rows.Columns(); err != nil {
		return change, err
	}
	fields := make([]any, len(change.Columns))
	for rows.Next() {
		row := make(Row, len(fields))
		for i := range row {
			fields[i] = &row[i]
		}
		if err := rows.Scan(fields...); err != nil {
			return change, err
		}
		change.Rows = append(change.Rows, row)
	}
	return change, rows.Err()
}

// Apply makes a table agree with one row of a change, unless that would break a constraint, as a row does whose
// parent is missing. A row that is there already is left as it is if immutable is set.
func (t Tx) Apply(change Change, row Row, key []string, immutable bool) (fits bool, err error) {
	if _, err := t.session.exec("SAVEPOINT applied"); err != nil {
		return false, err
	}
	heard := len(t.session.following.changes)
	if err = t.apply(change, row, key, immutable); err == nil {
		_, err = t.session.exec("RELEASE applied")
		return true, err
	}
	if t.session.following.changes = t.session.following.changes[:heard]; breaksConstraint(err) {
		_, err = t.session.exec("ROLLBACK TO applied; RELEASE applied")
	}
	return false, err
}

func (t Tx) apply(change Change, row Row, key []string, immutable bool) error {
	var args []any
	var where, set, values []string
	for i, column := range change.Columns {
		value := "NULL" // PostgreSQL could not tell the type of an argument
		if row[i] != nil {
			args = append(args, row[i])
			value = "?" + strconv.Itoa(len(args))
		}
		if values = append(values, value); slices.Contains(key, column) {
			where = append(where, column+" = "+value)
		} else {
			set = append(set, column+" = "+value)
		}
	}
	chosen := " WHERE " + strings.Join(where, " AND ")
	var exists bool
	err := t.QueryRow("SELECT EXISTS (SELECT 1 FROM "+change.Table+chosen+")", args...).Scan(&exists)
	switch {
	case err != nil:
	case change.Verb == Delete:
		_, err = t.Exec("DELETE FROM "+change.Table+chosen, args...)
	case exists && !immutable && len(set) > 0:
		_, err = t.Exec("UPDATE "+change.Table+" SET "+strings.Join(set, ", ")+chosen, args...)
	case !exists && change.Verb == Insert:
		_, err = t.Exec("INSERT INTO "+change.Table+" ("+strings.Join(slices.Concat(change.Columns, change.Withheld), ", ")+
			") VALUES ("+strings.Join(values, ", ")+strings.Repeat(", x''", len(change.Withheld))+")", args...)
	}
	return err
}

func breaksConstraint(err error) bool {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return strings.HasPrefix(failure.Code, "23")
	}
	return resultCode(err)&primaryBits == sqliteConstraint
}
