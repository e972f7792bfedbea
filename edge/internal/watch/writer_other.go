//go:build !linux

package watch

import "os"

func hasWriter(*os.File) bool { return false }
