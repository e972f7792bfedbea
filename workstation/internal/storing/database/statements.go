package database

import (
	"context"
	"database/sql"
	"sync"
)

const mostPrepared = 256

// A preparer compiles statements: it is the readers' pool, or the connection that writes.
type preparer interface {
	PrepareContext(ctx context.Context, text string) (*sql.Stmt, error)
}

// statements keeps SQLite's compiled statements, because compiling one with its triggers costs
// more than running it. It is nil for PostgreSQL, whose driver does so itself.
type statements struct {
	mu     sync.Mutex
	byText map[string]*sql.Stmt
}

func newStatements() *statements { return &statements{byText: map[string]*sql.Stmt{}} }

// kept returns nil for a statement that is not kept. One that does not compile says why when it is run.
func (s *statements) kept(ctx context.Context, from preparer, text string) *sql.Stmt {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	statement, full := s.byText[text], len(s.byText) >= mostPrepared
	s.mu.Unlock()
	if statement != nil || full {
		return statement
	}
	// Outside the lock, since this may wait for a free connection.
	made, err := from.PrepareContext(ctx, text)
	if err != nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if first := s.byText[text]; first != nil {
		_ = made.Close() //nolint:sqlclosecheck // It was never used.
		return first
	}
	s.byText[text] = made
	return made
}

func (s *statements) close() {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, statement := range s.byText {
		_ = statement.Close()
	}
	clear(s.byText)
}
