// Package testenv finds what tests need from the machine, and skips a test,
// naming what it lacks, where that is absent. Under -short, every such test skips.
package testenv

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Shared returns a path inside the folder of public test files and judges.
func Shared(t testing.TB, parts ...string) string {
	t.Helper()
	Slow(t)
	root := os.Getenv("RINGFENCE_SHARED")
	if root == "" {
		t.Skip("needs the shared test files: set RINGFENCE_SHARED to their folder")
	}
	path := filepath.Join(append([]string{root}, parts...)...)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("needs %s under RINGFENCE_SHARED", filepath.Join(parts...))
	}
	return path
}

// Program returns the path of an outside program.
func Program(t testing.TB, name string) string {
	t.Helper()
	Slow(t)
	// Debian puts servers in /usr/sbin, which only root has on PATH.
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	t.Skipf("needs the program %s on PATH", name)
	return ""
}

// Kernel returns the folder into which a Debian kernel package for amd64 was unpacked.
func Kernel(t testing.TB) string {
	t.Helper()
	Slow(t)
	root := os.Getenv("RINGFENCE_KERNEL")
	if images, _ := filepath.Glob(filepath.Join(root, "boot", "vmlinuz-*")); root == "" || len(images) == 0 {
		t.Skip("needs a kernel for QEMU: run tools/fetch-kernel FOLDER, and set RINGFENCE_KERNEL to the folder")
	}
	return root
}

// Python returns the path of a Python interpreter that can import modules.
func Python(t testing.TB, modules ...string) string {
	t.Helper()
	Slow(t)
	script := "import " + strings.Join(append([]string{"sys"}, modules...), ", ")
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.CommandContext(t.Context(), python, "-c", script).Run() == nil {
			return python
		}
	}
	t.Skipf("needs python3 with %s", strings.Join(modules, ", "))
	return ""
}

// Slow skips a test under -short.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it is slow, and -short is set")
	}
}

// FreeAddress returns a loopback address on which nothing listens, and which no other test gets while this one runs.
func FreeAddress(t testing.TB) string {
	t.Helper()
	// From 32768 on, the system may give a port to any connection before the test has used it.
	const first, count = 20000, 12000
	var (
		config net.ListenConfig
		err    error
	)
	for range 100 {
		address := "127.0.0.1:" + strconv.Itoa(first+rand.IntN(count))
		// The UDP port of the same number is the claim, which tests in other processes see too.
		var claim net.PacketConn
		if claim, err = config.ListenPacket(t.Context(), "udp", address); err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		var listener net.Listener
		if listener, err = config.Listen(t.Context(), "tcp", address); err == nil && listener.Close() == nil {
			return address
		}
	}
	t.Fatalf("found no free port: %v", err)
	return ""
}

// Eventually waits until done reports true. Its limit only ends a hung test.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
