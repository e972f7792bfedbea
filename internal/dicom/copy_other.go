//go:build !linux

package dicom

import "io"

func copyInKernel(io.Writer, Bulk) int64 { return 0 }
