package watch

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// hasWriter catches a local writer that pauses for longer than the settle time.
// The kernel tells only a file's owner, or a process with CAP_LEASE.
func hasWriter(opened *os.File) bool {
	// A share refuses a lease for other reasons too, which would stop every file.
	var disk unix.Statfs_t
	if unix.Fstatfs(int(opened.Fd()), &disk) != nil || !localFileSystems[uint32(disk.Type)] {
		return false
	}
	_, err := unix.FcntlInt(opened.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		_, _ = unix.FcntlInt(opened.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // closing the file ends it too
	}
	return errors.Is(err, unix.EAGAIN)
}

var localFileSystems = map[uint32]bool{
	unix.EXT4_SUPER_MAGIC: true, unix.XFS_SUPER_MAGIC: true, unix.BTRFS_SUPER_MAGIC: true,
	unix.F2FS_SUPER_MAGIC: true, unix.TMPFS_MAGIC: true, unix.OVERLAYFS_SUPER_MAGIC: true,
}
