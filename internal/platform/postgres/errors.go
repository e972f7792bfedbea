package postgres

import (
	"context"
	"crypto/tls"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"net"
	"strconv"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	// ErrUnreachable reports a server that is away, or a connection that broke.
	ErrUnreachable = fault.New("postgres_unreachable", "the connection to PostgreSQL failed",
		"check catalog.postgres.address, and that the server is running, takes writes and offers TLS 1.3")
	errUntrusted = fault.New("postgres_untrusted", "PostgreSQL's certificate is not trusted",
		"check catalog.postgres.tls.ca_file, the host name in the address and this machine's clock")
	errSignIn = fault.New("postgres_sign_in", "PostgreSQL refused the sign-in",
		"check database, user and password_file under [catalog.postgres], and the server's pg_hba.conf")
	errDenied = fault.New("postgres_denied", "PostgreSQL denied the operation",
		"let the role own the schema, or grant it CREATE on the database")
	errDatabase = fault.New("database", "a database operation failed", "look in PostgreSQL's log, and check that its disk has room")
)

// Explain keeps of a server's error the SQLSTATE alone, since its message may quote a value.
// Errors that are not of the server or the connection stay as they are.
func Explain(err error) error {
	if err == nil || fault.CodeOf(err) != "" || errors.Is(err, context.Canceled) {
		return err
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return byState(refusal.Code)
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return errUntrusted
	}
	if broken, ok := errors.AsType[*net.OpError](err); ok {
		return ErrUnreachable.Because(broken)
	}
	if _, connecting := errors.AsType[*pgconn.ConnectError](err); connecting {
		return ErrUnreachable
	}
	for _, closed := range []error{io.ErrUnexpectedEOF, driver.ErrBadConn, sql.ErrConnDone, pgconn.ErrConnClosed} {
		if errors.Is(err, closed) {
			return ErrUnreachable
		}
	}
	return err
}

func byState(state string) error {
	kind := errDatabase
	switch class := state[:min(2, len(state))]; {
	case class == "08" || class == "57":
		kind = ErrUnreachable
	case class == "28" || class == "3D":
		kind = errSignIn
	case state == "42501":
		kind = errDenied
	}
	if number, err := strconv.ParseInt(state, 10, 64); err == nil {
		return kind.With("SQLSTATE", number)
	}
	return kind.About("SQLSTATE " + state)
}
