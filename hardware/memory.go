// Package hardware is what Ringfence needs of the machine: memory that is never
// swapped out or dumped, and proof that a folder lies on an encrypted volume.
package hardware

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errLock = fault.New("memory_lock", "cannot lock memory for Ring 0",
	"raise the locked-memory limit (ulimit -l, or LimitMEMLOCK= in the systemd unit)")

// Memory is a block of RAM outside the Go heap that is never swapped out. On
// Linux it is also left out of core dumps.
type Memory struct{ block []byte }

// LockMemory locks want bytes, or the largest half, quarter and so on of that
// which the system allows, down to one page.
func LockMemory(want int) (*Memory, error) {
	for size := want; ; size /= 2 {
		block, err := lock(size)
		if err == nil {
			return &Memory{block}, nil
		}
		if size/2 < os.Getpagesize() {
			return nil, errLock.Because(err)
		}
	}
}

func lock(size int) ([]byte, error) {
	block, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil, err
	}
	if err = unix.Mlock(block); err == nil {
		err = excludeFromDumps(block)
	}
	if err != nil {
		_ = unix.Munmap(block)
		return nil, err
	}
	return block, nil
}

// Bytes returns the block, which is valid until Close.
func (m *Memory) Bytes() []byte { return m.block }

// Close wipes the block and gives it back.
func (m *Memory) Close() error {
	block := m.block
	m.block = nil
	clear(block)
	return unix.Munmap(block)
}

// ForbidCoreDumps keeps the whole process out of core dumps, which would put
// its keys and captures on a disk.
func ForbidCoreDumps() error {
	if err := unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}); err != nil {
		return fault.Wrap(err, "forbid core dumps")
	}
	return fault.Wrap(markUndumpable(), "forbid core dumps")
}
