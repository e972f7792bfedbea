package database

import (
	"context"
	"database/sql"
	"database/sql/driver"
)

// A session is the one connection that writes.
type session struct {
	pool      *sql.DB
	conn      *sql.Conn
	prepared  *statements
	following following

	// These are set for a server alone. claim makes a new connection the only one that writes.
	words *translator
	claim func(context.Context, *sql.Conn) error
}

func (s *session) connect(ctx context.Context) (err error) {
	if s.conn, err = s.pool.Conn(ctx); err != nil || s.claim == nil {
		return err
	}
	if err = s.claim(ctx, s.conn); err != nil {
		s.close()
	}
	return err
}

// begin starts a transaction, on a new connection if the server has dropped the last.
func (s *session) begin() (err error) {
	if s.claim == nil {
		_, err = s.exec("BEGIN IMMEDIATE")
		return err
	}
	if s.conn != nil {
		if _, err = s.exec("BEGIN"); err == nil {
			return nil
		}
		s.close()
	}
	if err = s.connect(context.Background()); err == nil {
		_, err = s.exec("BEGIN")
	}
	return err
}

func (s *session) exec(text string, args ...any) (sql.Result, error) {
	if statement := s.prepared.kept(context.Background(), s.conn, text); statement != nil { //nolint:sqlclosecheck // The session closes it.
		return statement.ExecContext(context.Background(), args...)
	}
	text, args = s.words.bind(text, args)
	return s.conn.ExecContext(context.Background(), text, args...)
}

func (s *session) query(text string, args ...any) (*sql.Rows, error) {
	if statement := s.prepared.kept(context.Background(), s.conn, text); statement != nil { //nolint:sqlclosecheck // The session closes it.
		return statement.QueryContext(context.Background(), args...)
	}
	text, args = s.words.bind(text, args)
	return s.conn.QueryContext(context.Background(), text, args...)
}

// close hands the connection back to its pool, whose own Close reports what matters.
func (s *session) close() {
	s.prepared.close()
	if s.claim == nil {
		_ = s.conn.Close()
	} else if s.conn != nil {
		// This ends it for good, and its lock with it.
		_ = s.conn.Raw(func(any) error { return driver.ErrBadConn })
		s.conn = nil
	}
}
