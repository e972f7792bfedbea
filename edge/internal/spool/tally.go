package spool

import (
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// Counts say what has become of some captures. Those that are neither delivered nor lost wait in the spool.
type Counts struct {
	// Label, Latest and At are those of the last one taken.
	wire.Label
	Latest rings.ID
	At     time.Time
	// Lost were set aside, or expired here.
	Taken, Delivered, Lost int
}

// A Tally follows the captures whose [Details] name it. It is safe for concurrent use.
type Tally struct {
	mu     sync.Mutex
	counts Counts
}

// Counts returns them as they are now.
func (t *Tally) Counts() Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts
}

func (t *Tally) note(change func(*Counts)) {
	if t != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		change(&t.counts)
	}
}

func delivered(c *Counts) { c.Delivered++ }

func lost(c *Counts) { c.Lost++ }
