//go:build !linux

package confined

import "os"

// memoryFile fails, since a temporary file would put PHI on a disk.
func memoryFile() (*os.File, error) { return nil, ErrMissing }
