// Package session knows which patient is in the room. That is kept in memory
// alone, so a restart ends the session, and what follows waits for assignment.
package session

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// Why a request about a session is refused.
var (
	ErrOpen    = fault.New("session_open", "another capture session is open", "close it first")
	ErrNotOpen = fault.New("session_not_open", "that capture session has ended", "open a new one for the same patient, or send the capture without a patient")
)

// mostTallies bounds what a session lists. Past it, captures of one kind are counted together.
const mostTallies = 200

// A Session ties captures to a patient, who does not change once it is open.
type Session struct {
	ID       rings.ID  `json:"id"`
	Operator rings.ID  `json:"operator"`
	Opened   time.Time `json:"opened"`
	Expires  time.Time `json:"expires"`

	visit    wire.Visit
	studyUID string
	ended    atomic.Bool
	// scanned is the latest that a scanner has done, in words.
	scanned atomic.Pointer[string]
	// shownTo are those whose sight of the patient is audited. It is under the room's lock.
	shownTo map[policy.Actor]bool
	taken   *tallies
}

// tallies follow a session's captures. They outlive it, and so hold nothing of its patient.
type tallies struct {
	mu     sync.Mutex
	all    []*spool.Tally
	byKind map[rings.Code]*spool.Tally
}

// Details labels a capture of this session. A nil Session gives no patient.
func (s *Session) Details(kind rings.Code) spool.Details {
	if s == nil {
		return spool.Details{Label: wire.Label{Kind: kind}}
	}
	return spool.Details{Label: wire.Label{Kind: kind, Origin: s.ID}, Patient: &s.visit.Patient, Tally: s.tally(kind)}
}

func (s *Session) tally(kind rings.Code) *spool.Tally {
	if s == nil {
		return nil
	}
	t := s.taken
	t.mu.Lock()
	defer t.mu.Unlock()
	if listedAlone := kind == wire.KindPhoto || kind == wire.KindRecording; t.byKind[kind] == nil || listedAlone && len(t.all) < mostTallies {
		t.byKind[kind] = new(spool.Tally)
		t.all = append(t.all, t.byKind[kind])
	}
	return t.byKind[kind]
}

// HasEnded is false of a nil Session.
func (s *Session) HasEnded() bool { return s != nil && (s.ended.Load() || time.Now().After(s.Expires)) }

// A Room has at most one session at a time. It is safe for concurrent use.
type Room struct {
	Journal *journal.Journal
	// Life ends a session that its operator forgot.
	Life time.Duration
	Log  *safelog.Logger

	mu   sync.Mutex
	open *Session
	// taken are the captures of the open session, or else of the last one.
	taken *tallies
}

// Current returns the open session, or nil.
func (r *Room) Current() *Session {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current()
}

func (r *Room) current() *Session {
	if r.open.HasEnded() {
		r.end(r.Journal.System())
	}
	return r.open
}

// Open starts a session, once that is audited.
func (r *Room) Open(operator policy.Actor, visit wire.Visit) (*Session, error) {
	if err := visit.Check(); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current() != nil {
		return nil, ErrOpen
	}
	now := time.Now()
	opened := &Session{
		ID: rings.NewID(), Operator: operator.ID, Opened: now, Expires: now.Add(r.Life), visit: visit, studyUID: dicom.NewUID(),
		shownTo: map[policy.Actor]bool{operator: true}, taken: &tallies{byKind: map[rings.Code]*spool.Tally{}},
	}
	if err := r.Journal.Record(r.Journal.Action(wire.EventSessionOpened, operator, opened.ID)); err != nil {
		return nil, err
	}
	r.open, r.taken = opened, opened.taken
	return opened, nil
}

// show audits, once in a session, that actor is given its patient.
func (r *Room) show(s *Session, subtype rings.Code, actor policy.Actor) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.shownTo[actor] {
		return nil
	}
	err := r.Journal.Record(r.Journal.Action(subtype, actor, s.ID))
	s.shownTo[actor] = err == nil
	return err
}

// Show returns the open session with its patient, or nil, and the captures of that one or of the last.
func (r *Room) Show(operator policy.Actor) (shown *wire.DeskSession, captures []*spool.Tally, _ error) {
	r.mu.Lock()
	s, taken := r.current(), r.taken
	r.mu.Unlock()
	if taken != nil {
		taken.mu.Lock()
		captures = slices.Clone(taken.all)
		taken.mu.Unlock()
	}
	if s == nil {
		return nil, captures, nil
	}
	if err := r.show(s, wire.EventSessionSeen, operator); err != nil {
		return nil, nil, err
	}
	shown = &wire.DeskSession{ID: s.ID, Expires: s.Expires, Visit: s.visit}
	if said := s.scanned.Load(); said != nil {
		shown.Scanner = *said
	} else if !s.order().Fits() {
		shown.Scanner = "Scanners cannot be given this patient: the id or the name is over 64 characters, or has a backslash."
	}
	return shown, captures, nil
}

// Close ends the session with this id.
func (r *Room) Close(operator policy.Actor, id rings.ID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if open := r.current(); open == nil || open.ID != id {
		return ErrNotOpen
	}
	r.end(operator)
	return nil
}

// end does not wait on the audit, or a full disk would tie the next patient's captures to this one.
func (r *Room) end(actor policy.Actor) {
	r.open.ended.Store(true)
	if err := r.Journal.Record(r.Journal.Action(wire.EventSessionClosed, actor, r.open.ID)); err != nil {
		r.Log.Error("cannot audit the end of a capture session", safelog.ID("session", r.open.ID), safelog.Err(err))
	}
	r.open = nil
}

// Run ends a session when it expires, and when ctx ends.
func (r *Room) Run(ctx context.Context) error {
	for task.Sleep(ctx, time.Second) {
		r.Current()
	}
	if open := r.Current(); open != nil {
		_ = r.Close(r.Journal.System(), open.ID) // its operator may just have done so
	}
	return nil
}
