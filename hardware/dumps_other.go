//go:build !linux

package hardware

// Other systems have the core size limit alone.

func excludeFromDumps([]byte) error { return nil }

func markUndumpable() error { return nil }
