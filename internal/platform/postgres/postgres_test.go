package postgres_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings"
)

func TestTheSettingsAloneDecideTheConnection(t *testing.T) {
	server, home := pgtest.Start(t), t.TempDir()
	password, _ := os.ReadFile(server.Config.PasswordFile)
	for name, content := range map[string]string{".pgpass": "*:*:*:*:" + string(password), "wrong": "CANARY", "windows": "\ufeff" + string(password) + "\r\n"} {
		if err := os.WriteFile(filepath.Join(home, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for name, value := range map[string]string{
		"HOME": home, "PGPASSFILE": filepath.Join(home, ".pgpass"), "PGPASSWORD": strings.TrimSpace(string(password)), "PGPORT": "none", "PGHOST": home,
		"PGUSER": "owner", "PGDATABASE": "none", "PGSSLMODE": "none", "PGSSLROOTCERT": "none", "PGOPTIONS": "-c none=1", "PGTZ": "none",
		"PGCONNECT_TIMEOUT": "none", "PGTARGETSESSIONATTRS": "standby", "PGCHANNELBINDING": "none", "PGREQUIREAUTH": "gss",
	} {
		t.Setenv(name, value)
	}
	expect := func(what string, want rings.Code, change func(*postgres.Config)) {
		t.Helper()
		cfg := server.Config
		cfg.Schema = "one"
		change(&cfg)
		pool, err := postgres.Open(t.Context(), cfg, rings.NewID())
		if err == nil {
			var secure bool
			if err = pool.QueryRowContext(t.Context(), `SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()`).Scan(&secure); secure == cfg.Plaintext {
				t.Errorf("%s: TLS is %v", what, secure)
			}
			_ = pool.Close()
		}
		if fault.CodeOf(err) != want || err != nil && (want == "" || strings.Contains(fault.Explain(err), "CANARY")) {
			t.Errorf("%s: %v, want %q", what, err, want)
		}
	}
	unchanged := func(*postgres.Config) {}
	expect("as given", "", unchanged)
	expect("a password from Windows", "", func(c *postgres.Config) { c.PasswordFile = filepath.Join(home, "windows") })
	expect("plain on loopback", "", func(c *postgres.Config) { c.Plaintext, c.TLS = true, pki.Files{} })
	expect("plain elsewhere", "postgres_plaintext", func(c *postgres.Config) { c.Plaintext, c.Address = true, "db.invalid:5432" })
	expect("no password", "postgres_sign_in", func(c *postgres.Config) { c.PasswordFile = "" })
	expect("a wrong password", "postgres_sign_in", func(c *postgres.Config) { c.PasswordFile = filepath.Join(home, "wrong") })
	expect("a password for a path", "secret_file", func(c *postgres.Config) { c.PasswordFile = "CANARY" })
	expect("another database", "postgres_sign_in", func(c *postgres.Config) { c.Database = "other" })
	expect("another authority", "postgres_untrusted", func(c *postgres.Config) { c.TLS.CA = "" })
	expect("a URL", "bad_setting", func(c *postgres.Config) { c.Address = "postgres://user:CANARY@localhost:5432/db" })
	expect("an odd schema", "bad_setting", func(c *postgres.Config) { c.Schema = "a, public" })
	expect("no server", "postgres_unreachable", func(c *postgres.Config) { c.Address = testenv.FreeAddress(t) })
	for _, power := range []string{"BYPASSRLS", "SUPERUSER NOBYPASSRLS"} {
		server.AsSuperuser("ALTER ROLE ringfence " + power)
		expect(power, "postgres_role", unchanged)
	}
	t.Setenv("PGSERVICE", "any")
	expect("a service", "postgres_service", unchanged)
}
