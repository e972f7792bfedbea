package uplink

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
)

// lull is the silence that ends a scanner's burst.
const lull = 200 * time.Millisecond

// A burst is a run of instances, each close on the last.
type burst struct {
	mu          sync.Mutex
	began, last time.Time
}

// Heard notes that a scanner has sent an instance.
func (b *burst) Heard() {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	if now.Sub(b.last) >= lull {
		b.began = now
	}
	b.last = now
}

func (b *burst) isOn() bool { return b.isYoungerThan(math.MaxInt64) }

func (b *burst) isYoungerThan(age time.Duration) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Since(b.last) < lull && time.Since(b.began) < age
}

// giveWay leaves the processor and the disk to a scanner, which waits for every
// acknowledgement, unless the spool could fill meanwhile. Only a very slow device needs it.
func (u *Uplink) giveWay(ctx context.Context) {
	for since := time.Now(); time.Since(since) < u.GiveWay && u.isYoungerThan(u.GiveWay) && u.Spool.IsRoomy(); {
		if !task.Sleep(ctx, lull/4) {
			return
		}
	}
}

// rest keeps uploads to a quarter of a burst's time where the workstation's work on them would slow the scanner.
func (u *Uplink) rest(ctx context.Context, worked time.Duration) {
	for until := time.Now().Add(3 * min(worked, batchTime)); u.SharesMachine && time.Now().Before(until) && u.isOn() && u.Spool.IsRoomy(); {
		if !task.Sleep(ctx, min(time.Until(until), lull/4)) {
			return
		}
	}
}
