// Package s3test runs a real S3 server, versitygw, on loopback for a test.
package s3test

import (
	"bytes"
	"crypto/rand"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

// A Server runs until its test ends.
type Server struct {
	// Config opens a store on the server.
	Config s3store.Config
	// Dir holds each object as the file {bucket}/{key}.
	Dir string
	// Versions holds the objects' earlier versions.
	Versions string
	// Kill ends the process at once, and Resume starts it again.
	Kill, Resume func()
}

// Start skips the test unless versitygw is on PATH, where make test puts it.
func Start(t testing.TB) Server { return start(t, false) }

// StartTLS is [Start] with a certificate.
func StartTLS(t testing.TB) Server { return start(t, true) }

func start(t testing.TB, secure bool) Server {
	t.Helper()
	program := testenv.Program(t, "versitygw")
	address, secret := testenv.FreeAddress(t), rand.Text()
	server := Server{Dir: t.TempDir(), Versions: t.TempDir(), Config: s3store.Config{
		Endpoint: "http://" + address, AccessKeyID: "test", SecretKeyFile: filepath.Join(t.TempDir(), "secret"),
	}}
	if err := os.WriteFile(server.Config.SecretKeyFile, []byte(secret+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}

	options := []string{"--port", address, "--quiet", "--keep-alive"}
	if secure {
		files := certify(t)
		options = append(options, "--cert", files.Certificate, "--key", files.Key)
		server.Config.Endpoint, server.Config.CAFile = "https://"+address, files.CA
	}
	options = append(options, "posix", "--versioning-dir", server.Versions, server.Dir)
	var kill func()
	server.Resume = func() {
		command := exec.CommandContext(t.Context(), program, options...)
		command.Env = []string{"ROOT_ACCESS_KEY=" + server.Config.AccessKeyID, "ROOT_SECRET_KEY=" + secret}
		kill = run(t, command, address)
	}
	server.Kill = func() { kill() }
	server.Resume()
	return server
}

// run returns once the server listens.
func run(t testing.TB, command *exec.Cmd, address string) (kill func()) {
	t.Helper()
	var output bytes.Buffer
	command.Stdout, command.Stderr = &output, &output
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	var process task.Group
	var exited atomic.Bool
	process.Go(func() error {
		defer exited.Store(true)
		return command.Wait()
	})
	t.Cleanup(func() { _ = process.Wait() }) // the end of the test's context has killed it

	testenv.Eventually(t, "versitygw listens", func() bool {
		if exited.Load() {
			t.Fatalf("versitygw stopped: %v\n%s", process.Wait(), &output)
		}
		connection, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		return err == nil && connection.Close() == nil
	})
	return func() { _, _ = command.Process.Kill(), process.Wait() }
}

func certify(t testing.TB) pki.Files {
	dir := t.TempDir()
	files := pki.Files{CA: filepath.Join(dir, "ca.pem"), Certificate: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem")}
	own, _ := pkitest.NewSite(t).Machine(t, pki.RoleWorkstation)
	for path, content := range map[string][]byte{files.CA: own.CA, files.Certificate: own.Certificate, files.Key: own.Key} {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

// Objects lists, as {bucket}/{key}, every file that the server keeps: earlier versions and parts too.
func (s Server) Objects() (names []string) {
	for _, dir := range []string{s.Dir, s.Versions} {
		_ = fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() && !strings.HasPrefix(path, ".vgwlocks/") {
				names = append(names, path)
			}
			return nil // what has gone meanwhile is not kept
		})
	}
	return names
}
