package durable

import (
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// syncfsReportsFailures is true from Linux 5.8. Before that, a failed write went unnoticed.
var syncfsReportsFailures = sync.OnceValue(func() bool {
	var system unix.Utsname
	var major, minor int
	if unix.Uname(&system) == nil {
		_, _ = fmt.Sscanf(unix.ByteSliceToString(system.Release[:]), "%d.%d", &major, &minor) // what cannot be read counts as old
	}
	return major > 5 || major == 5 && minor >= 8
})

// syncFileSystem syncs all files on that of file at once, where that is as safe as syncing each.
func syncFileSystem(file *os.File, dir string) (done bool, err error) {
	var disk unix.Statfs_t
	if !syncfsReportsFailures() || unix.Fstatfs(int(file.Fd()), &disk) != nil {
		return false, nil
	}
	switch uint32(disk.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC:
	default:
		return false, nil // a network or FUSE file system may ignore it
	}
	if err := unix.Syncfs(int(file.Fd())); err != nil {
		return true, err
	}
	// Without a journal, ext4 writes the last inodes after its flush of the disk's cache. This flushes again.
	return true, SyncDir(dir)
}
