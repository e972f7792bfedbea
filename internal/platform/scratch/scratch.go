// Package scratch lends large buffers, so that each capture does not make work for the collector.
package scratch

import (
	"math/bits"
	"sync"
)

// pools has one for each power of two up to 16 MiB. Anything larger is left to the collector.
var pools [25]sync.Pool

// Borrow returns size zero bytes. giveBack wipes them, and must be called at most once, after their last use.
func Borrow(size int) (buffer []byte, giveBack func()) {
	class := bits.Len(uint(max(size, 1) - 1))
	if class >= len(pools) {
		return make([]byte, size), func() {}
	}
	whole, ok := pools[class].Get().(*[]byte)
	if !ok {
		whole = new(make([]byte, 1<<class))
	}
	return (*whole)[:size:size], func() {
		clear((*whole)[:size])
		pools[class].Put(whole)
	}
}
