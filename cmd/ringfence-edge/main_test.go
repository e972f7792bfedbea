package main

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

// build links the program for Linux, as make does.
func build(t *testing.T, architecture string) string {
	path := filepath.Join(t.TempDir(), "ringfence-edge")
	command := exec.CommandContext(t.Context(), "go", "build", "-ldflags", "-s -w", "-o", path, ".")
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+architecture)
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return path
}

func TestTheProgramIsStaticAndSmallOnBothArchitectures(t *testing.T) {
	for architecture, want := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		path := build(t, architecture)
		program, size := Must(elf.Open(path)), Must(os.Stat(path)).Size()
		dynamic := slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP || p.Type == elf.PT_DYNAMIC })
		if dynamic || program.Machine != want || size >= 20e6 {
			t.Errorf("%v, dynamic: %v", program.Machine, dynamic)
		}
		t.Logf("%s: %d bytes", architecture, size)
		Must(0, program.Close())
	}
}
