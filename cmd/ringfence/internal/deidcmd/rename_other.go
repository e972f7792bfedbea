//go:build !linux

package deidcmd

func renameToNew(from, to string) error { return checkThenRename(from, to) }
