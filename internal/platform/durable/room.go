package durable

import (
	"syscall"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// leastRoom is about what one batch of captures and its commit need.
const leastRoom = 64 << 20

var errFull = fault.New("disk_full", "a disk has less than 64 MiB free", "free some space")

// CheckRoom refuses a folder whose disk is all but full. One that is not named, or not there yet, passes.
func CheckRoom(dir string) error {
	var disk syscall.Statfs_t
	if syscall.Statfs(dir, &disk) == nil && disk.Blocks > 0 && int64(disk.Bavail)*int64(disk.Bsize) < leastRoom { //nolint:unconvert // Its type differs between systems.
		return errFull.About(dir)
	}
	return nil
}
