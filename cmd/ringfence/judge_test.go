package main

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// These tests are judged by toolkits that share no code with ours.

func python(t *testing.T, input []byte, tool string, args ...string) string {
	t.Helper()
	interpreter := testenv.Python(t, "pydicom", "PIL")
	command := exec.CommandContext(t.Context(), interpreter, append([]string{"-B", testenv.Shared(t, "tools", tool)}, args...)...)
	command.Stdin = bytes.NewReader(input)
	said, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", tool, err, said)
	}
	return string(said)
}

// deidentify returns the listing of a run. Some inputs are always refused or held.
func deidentify(t *testing.T, in, out, profile string) []byte {
	t.Helper()
	command := exec.CommandContext(t.Context(), "ringfence", "deid", in, out, "--profile", profile, "--pixels", "keep", "--json")
	var complaints bytes.Buffer
	command.Stderr = &complaints
	listing, err := command.Output()
	if command.ProcessState.ExitCode() != 1 || complaints.Len() > 0 {
		t.Fatalf("%v: %s", err, &complaints)
	}
	return listing
}

func judge(t *testing.T, in string) {
	t.Helper()
	testenv.Program(t, "dcmdump")
	testenv.Program(t, "dciodvfy")
	t.Log(python(t, deidentify(t, in, t.TempDir(), "basic"), "check_deid.py"))
}

func canaries(t *testing.T) string {
	t.Helper()
	folder := t.TempDir()
	python(t, nil, "make_canaries.py", folder)
	return folder
}

func TestTheCorpusIsReleasedWithoutLeakOrDamage(t *testing.T) {
	t.Parallel()
	judge(t, testenv.Shared(t, "corpus"))
}

func TestTheCanariesAreReleasedWithoutLeakOrDamage(t *testing.T) {
	t.Parallel()
	judge(t, canaries(t))
}

func TestNoProfileForRing2LeavesACanary(t *testing.T) {
	t.Parallel()
	in, markers := canaries(t), regexp.MustCompile(`CANARY|1937\.?04\.?21|3680043\.9\.7777`)
	for _, profile := range []string{"safe-harbor", "research", "au-strict"} {
		outputs := regexp.MustCompile(`"output":"([^"]+)"`).FindAllSubmatch(deidentify(t, in, t.TempDir(), profile), -1)
		if made, _ := os.ReadDir(in); len(outputs) != len(made)-1 {
			t.Errorf("%s released %d of %d, of which one wraps a document", profile, len(outputs), len(made))
		}
		for _, output := range outputs {
			if content, err := os.ReadFile(string(output[1])); err != nil || markers.Match(content) {
				t.Errorf("%s left %q (%v)", profile, markers.Find(content), err)
			}
		}
	}
}
