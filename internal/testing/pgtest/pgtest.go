// Package pgtest runs a real PostgreSQL server on loopback for a test.
package pgtest

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// variable carries a server's settings to the tests of other packages.
const variable = "RINGFENCE_TEST_POSTGRES"

// A Server runs until its test ends.
type Server struct {
	// Config reaches it over TLS, as a role that owns one database. It names no schema.
	Config postgres.Config
	// Dir holds its files, and its log.
	Dir string

	t         testing.TB
	bin, port string
	as        *syscall.Credential
}

// Start skips the test unless PostgreSQL is installed.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, bin: programs(t)}
	// Not under t.TempDir, which another user cannot enter.
	dir, err := os.MkdirTemp("", "postgres")
	s.check(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s.Dir, s.as = dir, unprivileged(t)
	s.own(dir)
	s.run("initdb", "--no-sync", "--username=owner", "--encoding=UTF8", "--locale=C", "--auth-local=trust", "--auth-host=scram-sha-256", "-D", s.path("data"))

	address, password := testenv.FreeAddress(t), rand.Text()
	_, s.port, _ = net.SplitHostPort(address)
	own, _ := pkitest.NewSite(t).Machine(t, pki.RoleWorkstation)
	for name, content := range map[string][]byte{
		"ca.pem": own.CA, "data/server.crt": own.Certificate, "data/server.key": own.Key, "password": []byte(password + "\n"),
		// No test cuts the power, so none needs to wait for the disk.
		"data/postgresql.auto.conf": fmt.Appendf(nil, "listen_addresses = '127.0.0.1'\nport = %s\nunix_socket_directories = '%s'\n"+
			"ssl = on\nfsync = off\nmax_connections = 400\nshared_buffers = 64MB\n", s.port, dir),
	} {
		s.check(os.WriteFile(s.path(name), content, 0o600))
		s.own(s.path(name))
	}
	t.Cleanup(func() { _ = s.command("pg_ctl", "stop", "-D", s.path("data"), "-m", "immediate").Run() })
	s.Resume()
	s.run("psql", s.local("postgres", "-c", "CREATE ROLE ringfence LOGIN PASSWORD '"+password+"'", "-c", "CREATE DATABASE ringfence OWNER ringfence")...)
	s.Config = postgres.Config{Address: address, User: "ringfence", PasswordFile: s.path("password"), TLS: pki.Files{CA: s.path("ca.pem")}}
	return s
}

// programs returns their folder, which Debian keeps off PATH.
func programs(t testing.TB) string {
	testenv.Slow(t)
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(slices.Max(found))
	}
	return filepath.Dir(testenv.Program(t, "initdb"))
}

// unprivileged returns who is to run the server, which refuses to be root.
func unprivileged(t testing.TB) *syscall.Credential {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		t.Skip("needs the user nobody, to run PostgreSQL as")
	}
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

func (s *Server) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Server) path(name string) string { return filepath.Join(s.Dir, name) }

func (s *Server) own(path string) {
	if s.as != nil {
		s.check(os.Chown(path, int(s.as.Uid), int(s.as.Gid)))
	}
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	// The test's context has ended by the time that the server is stopped.
	command := exec.CommandContext(context.Background(), filepath.Join(s.bin, program), args...) //nolint:gosec // PostgreSQL's own.
	command.Dir, command.Env, command.SysProcAttr = s.Dir, []string{"LC_ALL=C"}, &syscall.SysProcAttr{Credential: s.as}
	return command
}

func (s *Server) run(program string, args ...string) string {
	s.t.Helper()
	output, err := s.command(program, args...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", program, err, output)
	}
	return string(output)
}

func (s *Server) local(database string, args ...string) []string {
	return append([]string{"-h", s.Dir, "-p", s.port, "-U", "owner", "-d", database}, args...)
}

// Crash ends the server with no checkpoint, so that it has to recover from its log.
func (s *Server) Crash() {
	s.run("pg_ctl", "stop", "-D", s.path("data"), "-m", "immediate", "-t", "180")
}

// Resume starts the server again.
func (s *Server) Resume() {
	s.run("pg_ctl", "start", "-D", s.path("data"), "-l", s.path("log"), "-t", "180")
}

// AsSuperuser runs SQL, and returns the rows as text.
func (s *Server) AsSuperuser(statement string) string {
	s.t.Helper()
	return strings.TrimSpace(s.run("psql", s.local("ringfence", "-XAt", "-v", "ON_ERROR_STOP=1", "-c", statement)...))
}

// Dump returns every row of every tenant, with what is text in a blob as text.
func (s *Server) Dump() string {
	s.AsSuperuser(`ALTER ROLE owner SET bytea_output = 'escape'`)
	return s.run("pg_dump", s.local("ringfence")...)
}

// Offer returns the entry of the environment with which [For] finds this server in another process.
func (s *Server) Offer() string {
	text, err := json.Marshal(s.Config)
	s.check(err)
	return variable + "=" + string(text)
}

// For returns the schema that stands in for a SQLite file, or the zero Config if no server is on offer.
func For(path string) (cfg postgres.Config) {
	if json.Unmarshal([]byte(os.Getenv(variable)), &cfg) == nil {
		hash := sha256.Sum256([]byte(path))
		cfg.Schema = "test_" + hex.EncodeToString(hash[:16])
	}
	return cfg
}

// Decline keeps a test on SQLite, because it looks into the file itself.
func Decline(t testing.TB) { t.Setenv(variable, "") }
