package database

import (
	"context"
	"database/sql"
	"errors"
	"runtime"
	"sync"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/postgres"
)

// A Tx is one write's view of the transaction that it shares with others.
type Tx struct {
	session *session
	// Context is that of the write, for its values alone.
	Context context.Context
}

// Exec runs a statement and returns how many rows it changed.
func (t Tx) Exec(statement string, args ...any) (int64, error) {
	following := &t.session.following
	plan := following.planFor(statement)
	if plan.table == "" {
		return t.ExecUnheard(statement, args...)
	}
	change, err := t.Select(plan.table, plan.text, args...)
	if change.Verb = plan.verb; len(change.Rows) > 0 {
		following.changes = append(following.changes, change)
	}
	return int64(len(change.Rows)), err
}

// ExecUnheard is [Tx.Exec] for bookkeeping that a [Follower] need not hear of.
func (t Tx) ExecUnheard(statement string, args ...any) (int64, error) {
	result, err := t.session.exec(statement, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// QueryRow runs a query that sees what the transaction has written. A [Follower] hears of nothing that it changes.
func (t Tx) QueryRow(query string, args ...any) *sql.Row {
	if statement := t.session.prepared.kept(context.Background(), t.session.conn, query); statement != nil { //nolint:sqlclosecheck // The session closes it.
		return statement.QueryRowContext(context.Background(), args...)
	}
	query, args = t.session.words.bind(query, args)
	return t.session.conn.QueryRowContext(context.Background(), query, args...)
}

type write struct {
	change func(Tx) error
	err    error
	done   chan struct{}
}

// In a commitQueue, whoever takes the turn commits everything that is waiting.
type commitQueue struct {
	turn    chan struct{} // not a mutex: a write that is done must not wait out the next commit
	mu      sync.Mutex
	waiting []*write
}

// Write applies change whole or not at all, and returns once it is on stable
// storage. Once begun it is not cancelled, since others share its transaction.
// If a server is lost during the commit, the change may have been applied despite the error.
func (db *DB) Write(ctx context.Context, change func(Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	own, queue := &write{change: func(tx Tx) error { return change(Tx{tx.session, ctx}) }, done: make(chan struct{})}, &db.commits
	queue.mu.Lock()
	queue.waiting = append(queue.waiting, own)
	queue.mu.Unlock()

	select {
	case <-own.done:
	case queue.turn <- struct{}{}:
		db.commitWaiting(own)
	}
	return db.explain(own.err)
}

// commitWaiting ends the turn that its caller took.
func (db *DB) commitWaiting(own *write) {
	queue := &db.commits
	defer func() { <-queue.turn }()
	select {
	case <-own.done:
		return
	default:
	}
	runtime.Gosched() // writers that the last commit woke may be about to join
	queue.mu.Lock()
	batch := queue.waiting
	queue.waiting = nil
	queue.mu.Unlock()
	err := db.explain(db.commit(batch))
	for _, w := range batch {
		if w.err == nil || errors.Is(err, postgres.ErrUnreachable) {
			w.err = err
		}
		close(w.done)
	}
}

func (db *DB) commit(batch []*write) (err error) {
	tx := Tx{session: db.session}
	if err := db.session.begin(); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_, _ = tx.Exec("ROLLBACK") // fails if SQLite has rolled back by itself
		}
	}()
	heard := &db.session.following
	defer func() { heard.changes, heard.notes = nil, nil }()
	for _, w := range batch {
		if _, err := tx.Exec("SAVEPOINT one"); err != nil {
			return err
		}
		end, changes, notes := "RELEASE one", len(heard.changes), len(heard.notes)
		if w.err = fault.Catch(func() error { return w.change(tx) }); w.err != nil {
			end, heard.changes = "ROLLBACK TO one; RELEASE one", heard.changes[:changes]
		}
		if len(heard.changes) == changes {
			heard.notes = heard.notes[:notes]
		}
		if _, err := tx.Exec(end); err != nil {
			return err
		}
	}
	undo := func() {}
	if len(heard.changes) > 0 {
		if undo, err = heard.Hear(tx, heard.changes, heard.notes); err != nil {
			return err
		}
	}
	if err = durable.Step(durable.Commit, db.path); err == nil {
		_, err = tx.Exec("COMMIT")
	}
	// A server that was lost may have committed, and a process that is killed undoes nothing.
	if err != nil && !errors.Is(db.explain(err), postgres.ErrUnreachable) && durable.Step(durable.Undo, db.path) == nil {
		undo()
	}
	return err
}

// Checkpoint empties the write-ahead log, which keeps old copies of deleted
// rows. If a reader holds on to it, later writes overwrite it instead.
// A server keeps its old rows by its own rules.
func (db *DB) Checkpoint(ctx context.Context) error {
	if db.words != nil {
		return nil
	}
	db.commits.turn <- struct{}{}
	defer func() { <-db.commits.turn }()
	_, err := db.session.conn.ExecContext(context.WithoutCancel(ctx), "PRAGMA wal_checkpoint(TRUNCATE)")
	return db.explain(err)
}
