package dicom

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// copyInKernel copies what it can from file to file, and returns how much that
// was. It ignores errors: the plain copy of the rest meets any that matter.
func copyInKernel(sink io.Writer, bulk Bulk) int64 {
	from, fromFile := bulk.Source.(*os.File)
	to, toFile := sink.(*os.File)
	if !fromFile || !toFile {
		return 0
	}
	var copied int64
	for copied < bulk.Length {
		offset := bulk.Offset + copied
		n, err := unix.CopyFileRange(int(from.Fd()), &offset, int(to.Fd()), nil, int(min(bulk.Length-copied, 1<<30)), 0)
		if err != nil || n == 0 {
			break
		}
		copied += int64(n)
	}
	return copied
}
