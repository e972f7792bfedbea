package durable

import (
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

func TestEachCallerGetsASyncThatBeganAfterItAsked(t *testing.T) {
	const writers, each = 16, 200
	var written, synced, syncs atomic.Int64
	slow := func(string) error {
		covers := written.Load()
		syncs.Add(1)
		runtime.Gosched()
		synced.Store(covers)
		return io.ErrShortWrite
	}
	var all sync.WaitGroup
	for range writers {
		all.Go(func() {
			for range each {
				own := written.Add(1)
				if err := shareSync("folder", slow); err == nil || synced.Load() < own {
					t.Errorf("entry %d was not synced, or its fault was lost: %v", own, err)
				}
			}
		})
	}
	if all.Wait(); syncs.Load() == writers*each {
		t.Error("no sync was shared")
	}
}
