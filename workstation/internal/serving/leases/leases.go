// Package leases lets a mount answer reads from its own memory, and still has a revocation hold once it is answered.
//
// Nothing here knows the ways to lose access. Each lease carries the check that admitted it, which is made again
// at each renewal, and by [Table.Settle] before any change is answered.
package leases

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	// life is how long a lease is reckoned with here. Its holder is told less, in case its clock is slow.
	life     = time.Second
	toldLife = life * 9 / 10

	fastestRenewal = life / 20
	perAccount     = 64
)

// ErrNone reports a caller who may read, but must ask for each read.
var ErrNone = fault.New("no_lease", "the access is about to end, or the account holds too many leases", "ask before each read")

// A Table is safe for concurrent use. The zero Table is empty.
type Table struct {
	mu   sync.Mutex
	held map[*Lease]struct{}
	// inherited is when the leases of an earlier process have run out.
	inherited time.Time
}

// AfterRestart reckons with leases that the last process may have given.
func (t *Table) AfterRestart() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.inherited = time.Now().Add(life)
}

// A Lease stays in its table until it is released or has run out. A cut stream is neither: the holder may not know of it.
type Lease struct {
	table   *Table
	account rings.ID
	lasts   func(until time.Time) bool

	// mu is held from a check to what follows from it.
	mu                sync.Mutex
	until             time.Time
	revoked, released chan struct{}
}

// Grant returns a lease, which the caller must [Lease.Serve], or [ErrNone].
// lasts reports whether the access holds now and, unless something is changed, until then.
func (t *Table) Grant(account rings.ID, lasts func(until time.Time) bool) (*Lease, error) {
	l := &Lease{table: t, account: account, lasts: lasts, revoked: make(chan struct{}), released: make(chan struct{})}
	// It is listed before it is checked, so that a revocation in between cannot miss it.
	if t.add(l) && l.renew() {
		return l, nil
	}
	t.remove(l)
	return nil, ErrNone
}

func (t *Table) add(l *Lease) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	room := perAccount
	for other := range t.held {
		if other.account == l.account {
			room--
		}
	}
	if t.held == nil {
		t.held = map[*Lease]struct{}{}
	}
	t.held[l] = struct{}{}
	return room > 0
}

func (t *Table) remove(l *Lease) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.held, l)
}

// Settle revokes each lease whose access has ended, and returns once those have been released or have run out.
func (t *Table) Settle() {
	t.mu.Lock()
	held, inherited := slices.Collect(maps.Keys(t.held)), t.inherited
	t.mu.Unlock()
	ending := map[*Lease]time.Time{}
	for _, l := range held {
		if until, stands := l.review(); !stands {
			ending[l] = until
		}
	}
	for l, until := range ending {
		select {
		case <-l.released:
		case <-time.After(time.Until(until)):
		}
	}
	time.Sleep(time.Until(inherited))
}

func (l *Lease) review() (until time.Time, stands bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.until, l.stands(time.Now().Add(life))
}

func (l *Lease) renew() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	until := time.Now().Add(life)
	if !l.stands(until) {
		return false
	}
	l.until = until
	return true
}

// stands revokes the lease, for good, unless the access lasts.
func (l *Lease) stands(until time.Time) bool {
	select {
	case <-l.revoked:
		return false
	default:
	}
	if l.lasts(until) {
		return true
	}
	close(l.revoked)
	return false
}

// Serve speaks with the holder, a line at a time in each direction, until it releases the lease or falls silent.
func (l *Lease) Serve(w http.ResponseWriter, body io.Reader, covered []rings.ID) {
	defer func() { time.AfterFunc(life, func() { l.table.remove(l) }) }()
	// If one of these fails, the holder hears nothing, and its lease runs out.
	control := http.NewResponseController(w)
	_ = control.EnableFullDuplex()
	var sending sync.Mutex
	send := func(line wire.Lease) {
		sending.Lock()
		defer sending.Unlock()
		_, _, _ = control.SetWriteDeadline(time.Now().Add(life)), json.NewEncoder(w).Encode(line), control.Flush()
	}
	grant := func(captures []rings.ID) {
		_ = control.SetReadDeadline(time.Now().Add(2 * life))
		send(wire.Lease{Milliseconds: int(toldLife.Milliseconds()), Captures: captures})
	}
	w.Header().Set("Connection", "close")
	grant(covered)

	open, hangUp := context.WithCancel(context.Background())
	var pusher task.Group
	pusher.Go(func() error {
		select {
		case <-l.revoked:
			send(wire.Lease{})
		case <-open.Done():
		}
		return nil
	})
	defer func() { hangUp(); _ = pusher.Wait() }()

	lines := bufio.NewScanner(body)
	lines.Buffer(nil, 64)
	for last := time.Now(); lines.Scan() && lines.Text() == wire.LeaseRenew; last = time.Now() {
		if time.Sleep(fastestRenewal - time.Since(last)); l.renew() {
			grant(nil)
		}
	}
	if lines.Text() == wire.LeaseRelease {
		close(l.released)
		l.table.remove(l)
	}
}
