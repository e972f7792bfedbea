// Package postgres connects to a PostgreSQL server by the settings alone, as
// one tenant, and with a role that row-level security applies to.
package postgres

import (
	"cmp"
	"context"
	"crypto/tls"
	"database/sql"
	"net"
	"os"
	"regexp"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/rings"
)

const connectTimeout = 10 * time.Second

// neutral names everything that the driver would otherwise take from a PG* variable or from the home folder.
const neutral = "host=localhost port=5432 sslmode=disable sslrootcert='' sslcert='' sslkey='' sslpassword='' sslsni=1 " +
	"sslnegotiation=postgres passfile=" + os.DevNull + " servicefile=" + os.DevNull + " connect_timeout=10 target_session_attrs=read-write " +
	"min_protocol_version=3.0 max_protocol_version=3.0 channel_binding=prefer require_auth=''"

var (
	errSetting = fault.New("bad_setting", "a setting is missing or does not fit", "correct it under [catalog.postgres]")
	errService = fault.New("postgres_service", "the variable PGSERVICE is set, and Ringfence reads no service file", "unset it for this process")
	// ErrPlaintext reports a server on another machine that would be reached without TLS.
	ErrPlaintext = fault.New("postgres_plaintext", "PostgreSQL may be reached without TLS on this machine only",
		"remove catalog.postgres.plaintext, or give a loopback address")
	// ErrBypass reports a role that would see every tenant.
	ErrBypass = fault.New("postgres_role", "the PostgreSQL role bypasses row-level security",
		"name a role in catalog.postgres.user that has neither SUPERUSER nor BYPASSRLS")
)

var schemaName = regexp.MustCompile(`^[a-z][a-z0-9_]{0,62}$`)

// Config says how to reach a server. docs/guides/scale.md describes each key.
type Config struct {
	Address      string    `toml:"address"`
	Database     string    `toml:"database"`
	Schema       string    `toml:"schema"`
	User         string    `toml:"user"`
	PasswordFile string    `toml:"password_file" path:"true"`
	TLS          pki.Files `toml:"tls"`
	Plaintext    bool      `toml:"plaintext"`
}

// Open returns a pool that has reached the server once.
func Open(ctx context.Context, cfg Config, tenant rings.ID) (*sql.DB, error) {
	connection, err := cfg.connection(tenant)
	if err != nil {
		return nil, err
	}
	pool := stdlib.OpenDB(*connection, stdlib.OptionAfterConnect(refuseBypass), stdlib.OptionBeforeConnect(cfg.readSecrets))
	if err := pool.PingContext(ctx); err != nil {
		_ = pool.Close()
		return nil, Explain(err)
	}
	return pool, nil
}

func (cfg Config) connection(tenant rings.ID) (*pgx.ConnConfig, error) {
	host, portText, _ := net.SplitHostPort(cfg.Address)
	port, err := strconv.ParseUint(portText, 10, 16)
	switch {
	case err != nil || host == "" || host[0] == '/':
		// Not repeated, since a URL in its place may hold a password.
		return nil, errSetting.About("address must be host:port")
	case cfg.User == "":
		return nil, errSetting.About("user is not set")
	case !schemaName.MatchString(cfg.Schema):
		return nil, errSetting.About("schema must be up to 63 lower-case letters, digits and underscores")
	case cfg.Plaintext && !pki.IsLoopback(cfg.Address):
		return nil, ErrPlaintext.About(cfg.Address)
	case cfg.Plaintext && cfg.TLS != pki.Files{}:
		return nil, errSetting.About("set plaintext or tls, and not both")
	}
	c, err := pgx.ParseConfig(neutral)
	if err != nil {
		return nil, errService
	}
	c.Host, c.Port, c.Database, c.User, c.Password = host, uint16(port), cmp.Or(cfg.Database, "ringfence"), cfg.User, ""
	c.DialFunc = (&net.Dialer{Timeout: connectTimeout}).DialContext
	c.RuntimeParams = map[string]string{
		"application_name": "ringfence", "client_encoding": "UTF8", "search_path": pgx.Identifier{cfg.Schema}.Sanitize(), "ringfence.tenant": tenant.String(),
		"synchronous_commit": "on",
		// Every query has an index. A plan that was kept from when its table was small must use it too.
		"enable_seqscan": "off", "jit": "off",
		// So that the server frees a vanished workstation's lock within a minute.
		"tcp_keepalives_idle": "30", "tcp_keepalives_interval": "10", "tcp_keepalives_count": "3",
	}
	return c, nil
}

// readSecrets runs for each connection, so a new password or certificate needs no restart.
func (cfg Config) readSecrets(_ context.Context, c *pgx.ConnConfig) (err error) {
	if cfg.PasswordFile != "" {
		if c.Password, err = settings.Secret(cfg.PasswordFile, "catalog.postgres.password_file"); err != nil {
			return err
		}
	}
	if !cfg.Plaintext {
		var secure *tls.Config
		if secure, err = cfg.TLS.ForOutside(); err == nil {
			secure.ServerName, c.TLSConfig = c.Host, secure
		}
	}
	return err
}

func refuseBypass(ctx context.Context, conn *pgx.Conn) error {
	var bypasses bool
	err := conn.QueryRow(ctx, `SELECT rolsuper OR rolbypassrls FROM pg_catalog.pg_roles WHERE rolname = current_user`).Scan(&bypasses)
	if err == nil && bypasses {
		err = ErrBypass
	}
	if err != nil {
		_ = conn.Close(ctx)
	}
	return err
}
