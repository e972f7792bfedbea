package database

import (
	"context"
	"database/sql"
	"sync"
)

type statements struct {
	mu     sync.Mutex
	byText map[string]*sql.Stmt
}

// query keeps SQLite's compiled statements, as the [session] does.
func (db *DB) query(ctx context.Context, text string, args []any) (*sql.Rows, error) {
	kept := &db.prepared
	kept.mu.Lock()
	statement, full := kept.byText[text], len(kept.byText) >= mostPrepared
	kept.mu.Unlock()
	if statement == nil && (full || db.words != nil) {
		text, args = db.words.bind(text, args)
		return db.reader.QueryContext(ctx, text, args...)
	}
	if statement == nil {
		made, err := db.reader.PrepareContext(ctx, text)
		if err != nil {
			return nil, err
		}
		statement = kept.keep(text, made) //nolint:sqlclosecheck // It is kept.
	}
	return statement.QueryContext(ctx, args...)
}

// keep returns the first statement that was made for a text.
func (s *statements) keep(text string, made *sql.Stmt) *sql.Stmt {
	s.mu.Lock()
	defer s.mu.Unlock()
	if first := s.byText[text]; first != nil {
		_ = made.Close() // it was never used
		return first
	}
	if s.byText == nil {
		s.byText = map[string]*sql.Stmt{}
	}
	s.byText[text] = made
	return made
}
