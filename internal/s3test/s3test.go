// Package s3test runs a real S3 server, versitygw, on loopback for a test.
package s3test

import (
	"bytes"
	"crypto/rand"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/internal/testenv"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

// A Server runs until its test ends.
type Server struct {
	// Config opens a store on the server.
	Config s3store.Config
	// Dir holds each object as the file {bucket}/{key}.
	Dir string
}

// Start skips the test unless versitygw is on PATH, where make test puts it.
func Start(t testing.TB) Server {
	t.Helper()
	program := testenv.Program(t, "versitygw")
	address, secret := testenv.FreeAddress(t), rand.Text()
	server := Server{Dir: t.TempDir(), Config: s3store.Config{
		Endpoint: "http://" + address, AccessKeyID: "test", SecretKeyFile: filepath.Join(t.TempDir(), "secret"),
	}}
	if err := os.WriteFile(server.Config.SecretKeyFile, []byte(secret+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}

	var output bytes.Buffer
	command := exec.CommandContext(t.Context(), program, "--port", address, "--quiet", "--keep-alive",
		"posix", "--versioning-dir", t.TempDir(), server.Dir)
	command.Env = []string{"ROOT_ACCESS_KEY=" + server.Config.AccessKeyID, "ROOT_SECRET_KEY=" + secret}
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
	return server
}
