package leases

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A holder's lease lasts until lost is set. The clock is simulated.
type holder struct {
	lost  atomic.Bool
	says  *io.PipeWriter
	heard chan wire.Lease
}

func (h *holder) Header() http.Header { return http.Header{} }
func (h *holder) WriteHeader(int)     {}
func (h *holder) Write(line []byte) (int, error) {
	var lease wire.Lease
	err := json.Unmarshal(line, &lease)
	h.heard <- lease
	return len(line), err
}

func (h *holder) say(line string) { Must(io.WriteString(h.says, line+"\n")) }

func hold(t *testing.T, table *Table) *holder {
	said, says := io.Pipe()
	h := &holder{says: says, heard: make(chan wire.Lease, 9)}
	lease := Must(table.Grant(rings.NewID(), func(time.Time) bool { return !h.lost.Load() }))
	go lease.Serve(h, said, nil)
	t.Cleanup(func() { _ = says.Close() })
	if told := (<-h.heard).Milliseconds; told != 900 {
		t.Errorf("the lease is of %d ms", told)
	}
	return h
}

func timed(run func()) time.Duration {
	start := time.Now()
	run()
	return time.Since(start)
}

func TestARevocationWaitsForTheReleaseOrTheLeasesEnd(t *testing.T) {
	const delay = 100 * time.Millisecond
	for name, c := range map[string]struct {
		onHearing func(*holder)
		wait      time.Duration
	}{
		"released":  {func(h *holder) { h.say(wire.LeaseRelease) }, delay},
		"stalled":   {func(*holder) {}, life},
		"cut":       {func(h *holder) { _ = h.says.Close() }, life},
		"garbled":   {func(h *holder) { h.say("released") }, life},
		"regranted": {func(h *holder) { h.lost.Store(false); h.say(wire.LeaseRenew) }, life},
	} {
		synctest.Test(t, func(t *testing.T) {
			var table Table
			h, bystander := hold(t, &table), hold(t, &table)
			time.Sleep(life / 3)
			if h.say(wire.LeaseRenew); (<-h.heard).Milliseconds == 0 || timed(table.Settle) != 0 {
				t.Fatal("a lease that stands was ended, or waited for")
			}
			go func() {
				if (<-h.heard).Milliseconds == 0 {
					time.Sleep(delay)
					c.onHearing(h)
				}
			}()
			h.lost.Store(true)
			second := make(chan time.Duration)
			go func() { second <- timed(table.Settle) }()
			if first, second := timed(table.Settle), <-second; first != c.wait || second != c.wait || len(h.heard)+len(bystander.heard) > 0 {
				t.Errorf("%s: waited %v and %v, want %v, and nothing more said", name, first, second, c.wait)
			}
		})
	}
}

func TestALeaseCountsAfterItsStreamOrItsProcessHasGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table
		h := hold(t, &table)
		Must(0, h.says.Close())
		time.Sleep(life / 4)
		if h.lost.Store(true); timed(table.Settle) != life*3/4 {
			t.Error("a lease without a stream was not waited out")
		}
		if time.Sleep(life); len(table.held) > 0 {
			t.Error("it is still listed")
		}
		if table.AfterRestart(); timed(table.Settle) != life || timed(table.Settle) != 0 {
			t.Error("an earlier process's leases were not waited out once")
		}
	})
}

func TestARenewalFindsWhatNoRequestRevoked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := hold(t, new(Table))
		h.lost.Store(true)
		if h.say(wire.LeaseRenew); (<-h.heard).Milliseconds != 0 {
			t.Error("it was renewed")
		}
	})
}

func TestAnAccountHoldsOnlySoMany(t *testing.T) {
	var table Table
	account, always := rings.NewID(), func(time.Time) bool { return true }
	for range perAccount {
		Must(table.Grant(account, always))
	}
	if _, err := table.Grant(account, always); !errors.Is(err, ErrNone) || len(table.held) != perAccount {
		t.Errorf("one more gives %v", err)
	}
	Must(table.Grant(rings.NewID(), always))
}

func FuzzWhatAHolderSays(f *testing.F) {
	f.Add("renew\nrenew\nrelease\n")
	f.Add(strings.Repeat("x", 100))
	f.Fuzz(func(t *testing.T, said string) {
		synctest.Test(t, func(t *testing.T) {
			var table Table
			Must(table.Grant(rings.NewID(), func(time.Time) bool { return true })).Serve(httptest.NewRecorder(), strings.NewReader(said), nil)
			if len(table.held) == 0 && !strings.Contains(said, wire.LeaseRelease) {
				t.Error("the lease was forgotten without a release")
			}
		})
	})
}
