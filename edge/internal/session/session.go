// Package session knows which patient is in the room. That is kept in memory
// alone, so a restart ends the session, and what follows waits for assignment.
package session

import (
	"context"
	"sync"
	"time"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// Why a request about a session is refused.
var (
	ErrOpen    = fault.New("session_open", "another capture session is open", "close it first; GET /v1/sessions/current gives its id")
	ErrNotOpen = fault.New("session_not_open", "that capture session is not open", "open a new one")
)

// A Session ties captures to a patient. It does not change once it is open.
type Session struct {
	ID       rings.ID  `json:"id"`
	Operator rings.ID  `json:"operator"`
	Opened   time.Time `json:"opened"`
	Expires  time.Time `json:"expires"`

	patient wire.Patient
}

// Details labels a capture of this session. A nil Session gives no patient.
func (s *Session) Details(kind rings.Code) spool.Details {
	if s == nil {
		return spool.Details{Label: wire.Label{Kind: kind}}
	}
	return spool.Details{Label: wire.Label{Kind: kind, Origin: s.ID}, Patient: &s.patient}
}

// A Room has at most one session at a time. It is safe for concurrent use.
type Room struct {
	Journal *journal.Journal
	// Life ends a session that its operator forgot.
	Life time.Duration
	Log  *safelog.Logger

	mu   sync.Mutex
	open *Session
}

// Current returns the open session, or nil.
func (r *Room) Current() *Session {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current()
}

func (r *Room) current() *Session {
	if r.open != nil && time.Now().After(r.open.Expires) {
		r.end(r.Journal.System())
	}
	return r.open
}

// Open starts a session, once that is audited.
func (r *Room) Open(operator policy.Actor, patient wire.Patient) (*Session, error) {
	if err := patient.Check(); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current() != nil {
		return nil, ErrOpen
	}
	now := time.Now()
	opened := &Session{ID: rings.NewID(), Operator: operator.ID, Opened: now, Expires: now.Add(r.Life), patient: patient}
	if err := r.Journal.Record(r.Journal.Action(wire.EventSessionOpened, operator, opened.ID)); err != nil {
		return nil, err
	}
	r.open = opened
	return opened, nil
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
