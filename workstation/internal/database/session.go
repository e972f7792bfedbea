package database

import (
	"context"
	"database/sql"
)

const mostPrepared = 256

// A session is the one connection that writes. It keeps its statements, because
// compiling one with its triggers costs more than running it.
type session struct {
	conn     *sql.Conn
	prepared map[string]*sql.Stmt
}

func newSession(ctx context.Context, pool *sql.DB) (*session, error) {
	conn, err := pool.Conn(ctx)
	return &session{conn, map[string]*sql.Stmt{}}, err
}

func (s *session) exec(text string, args ...any) (sql.Result, error) {
	ctx := context.Background()
	if s.prepared[text] == nil {
		if len(s.prepared) == mostPrepared {
			return s.conn.ExecContext(ctx, text, args...)
		}
		statement, err := s.conn.PrepareContext(ctx, text) //nolint:sqlclosecheck // The session closes it.
		if err != nil {
			return nil, err
		}
		s.prepared[text] = statement
	}
	return s.prepared[text].ExecContext(ctx, args...)
}

// close hands the connection back to its pool, whose own Close reports what matters.
func (s *session) close() {
	for _, statement := range s.prepared {
		_ = statement.Close()
	}
	clear(s.prepared)
	_ = s.conn.Close()
}
