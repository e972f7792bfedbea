// Package harness builds the programs and runs them for the end-to-end tests, which import it with a dot.
//
// It does not import the workstation, whose Temporal server would make each package of tests slow to link.
package harness

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// Root is the top of the repository, from a package of end-to-end tests.
const Root = "../../"

var sources = map[string]string{
	"ringfence":      "./cmd/ringfence",
	"ringfence-edge": "./cmd/ringfence-edge",
	"ringfenced":     "./cmd/ringfenced",
	"temporald":      "./workstation/internal/testing/temporald",
}

// builds maps a program's path to the one build of it in this process.
var builds sync.Map

// Built returns the path of a program, built from the source as it is now. Under -short it skips the test.
func Built(t *testing.T, name string) string {
	t.Helper()
	return BuiltFor(t, name, runtime.GOOS, runtime.GOARCH)
}

// BuiltFor is [Built] for any machine.
func BuiltFor(t *testing.T, name, system, architecture string) string {
	t.Helper()
	testenv.Slow(t)
	path := Must(filepath.Abs(filepath.Join(Root, "bin", "e2e", system+"-"+architecture, name)))
	once, _ := builds.LoadOrStore(path, sync.OnceValue(func() error { return build(sources[name], path, "GOOS="+system, "GOARCH="+architecture) }))
	if err := once.(func() error)(); err != nil {
		t.Fatalf("build %s: %v", name, err)
	}
	return path
}

// build takes turns with the other packages' tests. Only the first links: for the rest, go finds the program current.
func build(source, path string, env ...string) error {
	run := func(args ...string) (string, error) {
		var complaint strings.Builder
		command := exec.CommandContext(context.Background(), "go", args...)
		command.Dir, command.Env, command.Stderr = Root, slices.Concat(os.Environ(), env, []string{"CGO_ENABLED=0"}), &complaint
		output, err := command.Output()
		if err != nil {
			err = fmt.Errorf("%w\n%s", err, &complaint)
		}
		return string(output), err
	}
	// The cache of go test knows only what this process opens, and of a folder it notes each file's size and time.
	const ownFiles = `{{if and .Module .Module.Main}}{{.Module.GoMod}}{{"\n"}}{{.Dir}}{{"\n"}}{{range .EmbedFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}{{end}}`
	listed, err := run("list", "-buildvcs=false", "-deps", "-f", ownFiles, source)
	if err != nil {
		return err
	}
	for line := range strings.Lines(listed) {
		file := strings.TrimSuffix(line, "\n")
		if !strings.HasSuffix(file, "go.mod") && !Must(os.Stat(file)).IsDir() {
			file = filepath.Dir(file) // so that a new file to embed counts too
		}
		Must(0, Must(os.Open(file)).Close())
	}

	Must(0, os.MkdirAll(filepath.Dir(path), 0o755))
	lock := Must(os.OpenFile(path+".lock", os.O_CREATE|os.O_RDONLY, 0o644))
	defer lock.Close()
	Must(0, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))
	// Without the commit in it, a program stays current until its source changes.
	_, err = run("build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, source)
	return err
}

// Installed returns a folder with the three programs, and nothing else.
func Installed(t *testing.T) string {
	dir := t.TempDir()
	for _, name := range []string{"ringfence", "ringfence-edge", "ringfenced"} {
		Must(0, os.Symlink(Built(t, name), filepath.Join(dir, name)))
	}
	return dir
}

// CommandsOf maps every command of the programs, such as "ringfence audit verify", to its flags.
func CommandsOf(t *testing.T, dir string) map[string][]string {
	commands := map[string][]string{}
	listed, flag := regexp.MustCompile(`(?m)^  ([a-z-]+)  *[A-Z]`), regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z0-9-]+)`)
	for queue := []string{"ringfence", "ringfence-edge", "ringfenced"}; len(queue) > 0; queue = queue[1:] {
		words := strings.Fields(queue[0])
		command := exec.CommandContext(t.Context(), filepath.Join(dir, words[0]), append(words[1:], "--help")...)
		command.Env = []string{}
		help := string(Must(command.Output()))
		for _, found := range flag.FindAllStringSubmatch(help, -1) {
			commands[queue[0]] = append(commands[queue[0]], found[1])
		}
		_, list, _ := strings.Cut(help, "Available Commands:")
		for _, found := range listed.FindAllStringSubmatch(list, -1) {
			if found[1] != "help" && found[1] != "completion" {
				queue = append(queue, queue[0]+" "+found[1])
			}
		}
	}
	return commands
}
