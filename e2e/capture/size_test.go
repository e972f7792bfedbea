package capture

import (
	"debug/elf"
	"os"
	"slices"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

func TestTheEdgeIsStaticAndSmallOnBothArchitectures(t *testing.T) {
	t.Parallel()
	for architecture, want := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		path := BuiltFor(t, "ringfence-edge", "linux", architecture)
		program, size := Must(elf.Open(path)), Must(os.Stat(path)).Size()
		dynamic := slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP || p.Type == elf.PT_DYNAMIC })
		if dynamic || program.Machine != want || size >= 20e6 {
			t.Errorf("%v, dynamic: %v", program.Machine, dynamic)
		}
		t.Logf("%s: %d bytes", architecture, size)
		Must(0, program.Close())
	}
}
