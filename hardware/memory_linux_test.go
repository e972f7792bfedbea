package hardware

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestTheKernelSeesTheMemoryLockedAndUndumpable(t *testing.T) {
	memory, err := LockMemory(64 << 10)
	if err != nil {
		t.Fatal(err)
	}
	defer memory.Close()
	mappings, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Fatal(err)
	}
	_, mapping, found := strings.Cut(string(mappings), "\n"+fmt.Sprintf("%p-", &memory.Bytes()[0])[2:])
	_, flags, _ := strings.Cut(mapping, "VmFlags:")
	flags, _, _ = strings.Cut(flags, "\n")
	if set := strings.Fields(flags); !found || !slices.Contains(set, "lo") || !slices.Contains(set, "dd") {
		t.Errorf("VmFlags:%s", flags)
	}
}

func TestForbidCoreDumps(t *testing.T) {
	if err := ForbidCoreDumps(); err != nil {
		t.Fatal(err)
	}
	defer unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0) //nolint:errcheck // Gives /proc/self back to other tests.
	if dumpable, err := unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0); dumpable != 0 || err != nil {
		t.Errorf("dumpable = %d, %v", dumpable, err)
	}
}
