package main

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// asProgram makes the test binary run as ringfenced, which spares a second slow link.
const asProgram = "RINGFENCE_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	os.Exit(m.Run())
}

// build returns the path of one of the other programs.
func build(t *testing.T, name string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", path, "../"+name).CombinedOutput(); err != nil {
		t.Fatalf("build %s: %v\n%s", name, err, out)
	}
	return path
}

// An output can be read while it is written.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// A process is killed, at the latest, when its test ends.
type process struct {
	t              *testing.T
	command        *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

func ringfenced(t *testing.T, env []string, args ...string) *process {
	return start(t, Must(os.Executable()), env, args...)
}

func start(t *testing.T, program string, env []string, args ...string) *process {
	t.Helper()
	p := &process{t: t, command: exec.CommandContext(t.Context(), program, args...), exited: make(chan struct{})}
	p.command.Env = append(append(os.Environ(), asProgram+"=1", "TMPDIR="+t.TempDir()), env...)
	p.command.Stdout, p.command.Stderr = &p.stdout, &p.stderr
	if err := p.command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.command.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		<-p.exited
		if t.Failed() {
			stderr := p.stderr.String()
			t.Logf("%v printed\n%s\nand logged\n%s", args, p.stdout.String(), stderr[max(0, len(stderr)-4000):])
		}
	})
	return p
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// await waits for done, and fails if the process ends first.
func (p *process) await(what string, done func() bool) {
	p.t.Helper()
	testenv.Eventually(p.t, what, func() bool {
		exited := p.hasExited()
		if done() {
			return true
		}
		if exited {
			p.t.Fatalf("the process ended before %s", what)
		}
		return false
	})
}

func (p *process) wantExit(code int) *process {
	p.t.Helper()
	testenv.Eventually(p.t, "the process ends", p.hasExited)
	if got := p.command.ProcessState.ExitCode(); got != code {
		p.t.Fatalf("exit code %d, want %d", got, code)
	}
	return p
}

func (p *process) stop() {
	p.t.Helper()
	Must(0, p.command.Process.Signal(syscall.SIGTERM))
	p.wantExit(0)
}

func (p *process) kill() {
	p.t.Helper()
	Must(0, p.command.Process.Kill())
	p.wantExit(-1)
}

// status waits for a run with --once, and returns its last line.
func (p *process) status() (status wire.Status) {
	p.t.Helper()
	lines := strings.Split(strings.TrimSpace(p.wantExit(0).stdout.String()), "\n")
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), &status); err != nil {
		p.t.Fatalf("the last line is not the status: %v", err)
	}
	return status
}

func (p *process) wantOutput(parts ...string) {
	p.t.Helper()
	for _, part := range parts {
		if !strings.Contains(p.stdout.String()+p.stderr.String(), part) {
			p.t.Errorf("the output lacks %q", part)
		}
	}
}

func demoOnce(t *testing.T, dir string, args ...string) *process {
	return ringfenced(t, nil, append([]string{"demo", "--once", "--dir", dir}, args...)...)
}

// contact is demo.json.
type contact struct {
	URL       string                `json:"url"`
	CAFile    string                `json:"ca_file"`
	DICOMPort int                   `json:"dicom_port"`
	AuditKey  string                `json:"audit_key"`
	Tokens    map[rings.Code]string `json:"tokens"`
}

func serveDemo(t *testing.T, dir string, args ...string) (*process, contact) {
	t.Helper()
	Must(0, os.RemoveAll(filepath.Join(dir, "demo.json"))) // that of an earlier run
	p := ringfenced(t, nil, append([]string{"demo", "--dir", dir}, args...)...)
	var found contact
	p.await("demo.json is written", func() bool {
		text, err := os.ReadFile(filepath.Join(dir, "demo.json"))
		return err == nil && json.Unmarshal(text, &found) == nil
	})
	return p, found
}

func (c contact) as(t *testing.T, role rings.Code) *apiclient.Client {
	client := Must(apiclient.New(c.URL, c.CAFile, c.Tokens[role]))
	t.Cleanup(client.Close)
	return client
}

func awaitStatus(p *process, client *apiclient.Client, want wire.Status) {
	p.t.Helper()
	p.await("the status is "+string(Must(json.Marshal(want))), func() bool {
		got, err := apiclient.JSON[wire.Status](p.t.Context(), client, http.MethodGet, "/v1/status")
		return err == nil && got == want
	})
}

// writeImages writes a CT series for each of so many patients, and returns the paths.
func writeImages(dir string, patients, images int) (paths []string) {
	for patient := 1; patient <= patients; patient++ {
		for image := 1; image <= images; image++ {
			path := filepath.Join(dir, synthetic.NameMarker+"-"+rings.NewID().String())
			Must(0, os.WriteFile(path, Must(synthetic.Encode(synthetic.CT.Image(patient, image))), 0o600))
			paths = append(paths, path)
		}
	}
	return paths
}

// filesUnder maps the path of each plain file to its content.
func filesUnder(dir string) map[string][]byte {
	files := map[string][]byte{}
	Must(0, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[filepath.Join(dir, path)], err = fs.ReadFile(os.DirFS(dir), path)
		}
		return err
	}))
	return files
}

// objects lists the objects of a ring in a demo's folder stores.
func objects(dir string, ring rings.Ring) []string {
	return Must(filepath.Glob(filepath.Join(dir, "site", "*", "store", ring.String()+"-*", "[0-9a-f]*")))
}
