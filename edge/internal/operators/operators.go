// Package operators knows which of the workstation's accounts have signed in at
// this edge. It asks after them at each heartbeat, and keeps them in memory alone.
package operators

import (
	"cmp"
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/uplink"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	mostSignIns = 64
	mostTries   = 5
	hashRounds  = 100_000
)

// Why an operator is not admitted.
var (
	ErrUnknown = fault.New("unauthenticated", "the request has no valid token", "sign in, or send the header Authorization: Bearer TOKEN")
	ErrLocked  = fault.New("desk_locked", "the desk has been idle, and is locked", "unlock it with your password")
	ErrWrong   = fault.New("wrong_password", "the password is wrong", "try again; the fifth wrong one signs you out")

	errIdle    = fault.New("idle", "you were signed out, since the desk was idle", "sign in again")
	errCutOff  = fault.New("cut_off", "the workstation has ended your sign-in", "sign in again, or ask an admin about your account")
	errOffline = fault.New("offline_too_long", "you were signed out, since the workstation has been out of reach for too long",
		"restore the link, or use a token of this edge; captures that it has taken are safe")
)

// An Ended is the reason why a sign-in is over.
type Ended struct{ error }

func (e Ended) Unwrap() error { return e.error }

// A signIn is guarded by its roster's lock. Its Operator does not change.
type signIn struct {
	wire.Operator
	// verifier is a hash of the password, with which a locked desk opens while the workstation is away.
	verifier []byte
	tries    int

	expires, confirmed, active time.Time
	// ended is kept, so that its holder can be told why.
	ended error
}

// A Roster is safe for concurrent use.
type Roster struct {
	Client  *uplink.Client
	Journal *journal.Journal
	Log     *safelog.Logger
	// Heartbeat is how often the workstation is asked, OfflineLimit how long its last word is honoured, and Idle how long a sign-in may go unused.
	Heartbeat, OfflineLimit, Idle time.Duration
	// Wanted rings when the desk comes into use.
	Wanted task.Bell

	mu       sync.Mutex
	signIns  map[string]*signIn // by the token's hash
	link     Link
	wantedAt time.Time
	// ahead moves the clock, for tests.
	ahead time.Duration
}

func (r *Roster) now() time.Time { return time.Now().Add(r.ahead) }

// hasPassed asks both clocks: one can be set back, and the other stops while the machine sleeps.
func (r *Roster) hasPassed(moment time.Time) bool {
	return !r.now().Before(moment) || !r.now().Round(0).Before(moment)
}

// Actor is an operator as the audit log names them.
func Actor(operator wire.Operator) policy.Actor {
	return policy.Actor{Kind: policy.ActorUser, ID: operator.Ticket.Account}
}

func verifierOf(password string, ticket wire.Ticket) []byte {
	hash, _ := pbkdf2.Key(sha256.New, norm.NFKC.String(password), ticket.MAC, hashRounds, sha256.Size) // its sizes are valid
	return hash
}

// SignIn has the workstation judge both factors, and returns a token for this edge.
func (r *Roster) SignIn(ctx context.Context, said wire.SignIn) (token string, _ error) {
	asked := r.now()
	operator, err := ask[wire.Operator](ctx, r, wire.OperatorPath, said)
	if err != nil {
		return "", err
	}
	s := &signIn{Operator: operator, expires: asked.Add(time.Duration(operator.Seconds) * time.Second), confirmed: asked, active: r.now()}
	if said.Code == "" {
		s.verifier = verifierOf(said.Password, operator.Ticket)
	}
	token = "rfd_" + rand.Text()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.signIns == nil {
		r.signIns = map[string]*signIn{}
	}
	if len(r.signIns) >= mostSignIns {
		stalest := slices.MinFunc(slices.Collect(maps.Keys(r.signIns)), func(a, b string) int { return r.signIns[a].active.Compare(r.signIns[b].active) })
		r.end(r.signIns[stalest], errIdle)
		delete(r.signIns, stalest)
	}
	r.signIns[wire.TokenHash(token)] = s
	return token, nil
}

// judge ends a sign-in whose time is up. An idle one is only locked while no new one could be made.
func (r *Roster) judge(s *signIn) error {
	isIdle := s != nil && r.hasPassed(s.active.Add(r.Idle))
	switch {
	case s == nil:
		return ErrUnknown
	case s.ended != nil:
	case r.hasPassed(s.expires):
		r.end(s, wire.ErrSignInEnded)
	case r.hasPassed(s.confirmed.Add(r.OfflineLimit)):
		r.end(s, errOffline)
	case isIdle && r.link.Trouble != nil && s.verifier != nil:
		return ErrLocked
	case isIdle:
		r.end(s, errIdle)
	}
	return s.ended
}

func (r *Roster) event(subtype rings.Code, s *signIn) audit.Event {
	event := r.Journal.Action(subtype, Actor(s.Operator), s.Ticket.Account)
	event.TargetKind, event.Payload.Session = "user", s.Ticket.Session
	return event
}

// end does not wait on the audit, or a full disk would keep someone signed in.
func (r *Roster) end(s *signIn, why error) {
	if s.ended != nil {
		return
	}
	s.ended, s.verifier = Ended{cmp.Or[error](why, wire.ErrSignInEnded)}, nil
	event := r.event(wire.EventDeskSignOut, s)
	event.Reason = fault.CodeOf(why)
	if err := r.Journal.Record(event); err != nil {
		r.Log.Error("cannot audit the end of a sign-in", safelog.Err(err))
	}
}

// Admit returns whose a token is, even with an error. Unless inBackground, the call counts as use.
func (r *Roster) Admit(token string, inBackground bool) (wire.Operator, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.signIns[wire.TokenHash(token)]
	err := r.judge(s)
	if s == nil {
		return wire.Operator{}, err
	}
	if err == nil && !inBackground {
		s.active = r.now()
	}
	return s.Operator, err
}

// Unlock opens a sign-in that was idle while the workstation was away.
func (r *Roster) Unlock(token, password string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.signIns[wire.TokenHash(token)]
	if err := r.judge(s); s == nil || s.ended != nil || err == nil {
		return err
	}
	event := r.event(wire.EventDeskUnlock, s)
	if subtle.ConstantTimeCompare(verifierOf(password, s.Ticket), s.verifier) != 1 {
		err := r.Journal.Record(event.Stopped(policy.OutcomeRefused, fault.CodeOf(ErrWrong)))
		if s.tries++; s.tries == mostTries {
			r.end(s, errIdle)
		}
		return cmp.Or[error](s.ended, err, ErrWrong)
	}
	if err := r.Journal.Record(event); err != nil {
		return err
	}
	s.tries, s.active = 0, r.now()
	return nil
}

// SignOut ends a sign-in, if the token is one.
func (r *Roster) SignOut(token string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.signIns[wire.TokenHash(token)]; s != nil {
		r.end(s, nil)
	}
}

// Patients returns those who match text, or else today's.
func (r *Roster) Patients(ctx context.Context, operator wire.Operator, text string) (wire.DeskPatients, error) {
	year, month, day := time.Now().Date()
	return ask[wire.DeskPatients](ctx, r, wire.DeskPatientsPath,
		wire.DeskQuery{Ticket: operator.Ticket, Text: text, Since: time.Date(year, month, day, 0, 0, 0, 0, time.Local)})
}
