//go:build !linux

package durable

import "os"

func syncFileSystem(*os.File, string) (done bool, err error) { return false, nil }
