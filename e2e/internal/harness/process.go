package harness

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

// An Output can be read while it is written.
type Output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// A Process is killed, at the latest, when its test ends.
type Process struct {
	t              *testing.T
	Command        *exec.Cmd
	Stdout, Stderr Output
	exited         chan struct{}
}

// Ringfenced starts that program.
func Ringfenced(t *testing.T, env []string, args ...string) *Process {
	return Start(t, Built(t, "ringfenced"), env, args...)
}

// Start runs a program, with env added to the environment.
func Start(t *testing.T, program string, env []string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, Command: exec.CommandContext(t.Context(), program, args...), exited: make(chan struct{})}
	p.Command.Env = append(append(os.Environ(), "TMPDIR="+t.TempDir()), env...)
	p.Command.Stdout, p.Command.Stderr = &p.Stdout, &p.Stderr
	if err := p.Command.Start(); err != nil {
		t.Fatal(err)
	}
	background(func() {
		_ = p.Command.Wait()
		close(p.exited)
	})
	t.Cleanup(func() {
		<-p.exited
		if t.Failed() {
			stderr := p.Stderr.String()
			t.Logf("%v printed\n%s\nand logged\n%s", args, p.Stdout.String(), stderr[max(0, len(stderr)-4000):])
		}
	})
	return p
}

// HasExited does not wait.
func (p *Process) HasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Await waits for done, and fails if the process ends first.
func (p *Process) Await(what string, done func() bool) {
	p.t.Helper()
	testenv.Eventually(p.t, what, func() bool {
		exited := p.HasExited()
		if done() {
			return true
		}
		if exited {
			p.t.Fatalf("the process ended before %s", what)
		}
		return false
	})
}

// WantExit waits for the end, and fails on another exit code.
func (p *Process) WantExit(code int) *Process {
	p.t.Helper()
	testenv.Eventually(p.t, "the process ends", p.HasExited)
	if got := p.Command.ProcessState.ExitCode(); got != code {
		p.t.Fatalf("exit code %d, want %d", got, code)
	}
	return p
}

// Stop asks the process to end, and wants it to end well.
func (p *Process) Stop() {
	p.t.Helper()
	Must(0, p.Command.Process.Signal(syscall.SIGTERM))
	p.WantExit(0)
}

// Kill ends it as a power cut would.
func (p *Process) Kill() {
	p.t.Helper()
	Must(0, p.Command.Process.Kill())
	p.WantExit(-1)
}

// Status waits for a run with --once, and returns its last line.
func (p *Process) Status() (status wire.Status) {
	p.t.Helper()
	lines := strings.Split(strings.TrimSpace(p.WantExit(0).Stdout.String()), "\n")
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), &status); err != nil {
		p.t.Fatalf("the last line is not the status: %v", err)
	}
	return status
}

// WantOutput fails unless each part was printed or logged.
func (p *Process) WantOutput(parts ...string) {
	p.t.Helper()
	for _, part := range parts {
		if !strings.Contains(p.Stdout.String()+p.Stderr.String(), part) {
			p.t.Errorf("the output lacks %q", part)
		}
	}
}

// AwaitLog waits until text is logged.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	p.Await("it logs "+text, func() bool { return strings.Contains(p.Stderr.String(), text) })
}

func background(work func()) {
	go work() //phicheck:allow only tests run this, and a panic should end them
}
