// Package arrivals knows which series may still be arriving, so that the gate sees each one whole.
// It keeps that in memory alone: at worst a series is judged early, and again when the rest has come.
package arrivals

import (
	"cmp"
	"math"
	"sync"
	"time"

	"github.com/ringfence/ringfence/rings"
)

const (
	// DefaultQuiet is how long a series waits for more from a sender that has not finished.
	DefaultQuiet = 10 * time.Second
	// shortQuiet is the wait where no sender will say that it has finished.
	shortQuiet = 500 * time.Millisecond
)

// A Watch is safe for concurrent use. A nil one holds no series open.
type Watch struct {
	quiet time.Duration

	mu     sync.Mutex
	recent map[rings.ID]*series
}

type series struct {
	heard time.Time
	// run is the association, folder scan or request that the latest capture came in, if that is known.
	run   rings.ID
	ended bool
	// closed says that the gate has taken it since, and reopened counts the times that more came after that.
	closed   bool
	reopened int
}

// NewWatch returns a watch that closes a series after this much quiet at most.
func NewWatch(quiet time.Duration) *Watch {
	return &Watch{quiet: cmp.Or(quiet, DefaultQuiet), recent: map[rings.ID]*series{}}
}

// Heard notes a capture of a series, and the run that it came in, which may be unset.
func (w *Watch) Heard(id, run rings.ID) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.recent[id]
	if s == nil {
		s = new(series)
		w.recent[id] = s
	}
	if s.closed {
		s.reopened++
	}
	s.heard, s.run, s.ended, s.closed = time.Now(), run, false, false
}

// Ended notes that all of a run's captures are here.
func (w *Watch) Ended(run rings.ID) {
	if w == nil || run.IsZero() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.recent {
		s.ended = s.ended || s.run == run
	}
}

func (w *Watch) closes(s *series) time.Time {
	switch {
	case s.closed || s.ended && s.reopened == 0:
		return s.heard
	case !s.ended && !s.run.IsZero():
		return s.heard.Add(w.quiet)
	}
	// Some scanners open an association for each slice. Waiting longer each time keeps them from having every prefix judged.
	return s.heard.Add(min(w.quiet, shortQuiet<<min(s.reopened, 16)))
}

// Open returns how many series are still arriving, and how soon the first of them closes.
func (w *Watch) Open() (count int, soonest time.Duration) {
	if soonest = math.MaxInt64; w == nil {
		return 0, soonest
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, s := range w.recent {
		if wait := time.Until(w.closes(s)); wait > 0 {
			count, soonest = count+1, min(soonest, wait)
		} else if time.Since(s.heard) > 2*w.quiet {
			delete(w.recent, id)
		}
	}
	return count, soonest
}

// Close reports whether a series is ready for the gate, and if so notes that the gate has it.
func (w *Watch) Close(id rings.ID) bool {
	if w == nil {
		return true
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.recent[id]
	if s != nil {
		s.closed = time.Until(w.closes(s)) <= 0
	}
	return s == nil || s.closed
}
