package confined

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// memoryFile returns a file that no disk holds.
func memoryFile() (*os.File, error) {
	descriptor, err := unix.MemfdCreate("ringfence", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fault.Wrap(err, "make a file in memory")
	}
	return os.NewFile(uintptr(descriptor), "memory"), nil //phicheck:allow a file in memory, not a standard stream
}
