package hardware

import "golang.org/x/sys/unix"

func excludeFromDumps(block []byte) error { return unix.Madvise(block, unix.MADV_DONTDUMP) }

// markUndumpable also stops a piped core handler, which ignores the size limit.
func markUndumpable() error { return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) }
