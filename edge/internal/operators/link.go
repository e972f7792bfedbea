package operators

import (
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/edge/internal/uplink"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	answerTimeout = 15 * time.Second
	// inUseFor is how long after its last look the desk still has the workstation asked.
	inUseFor = time.Minute
)

// Why the workstation cannot be asked.
var (
	ErrAway = fault.New("workstation_away", "the workstation cannot be reached",
		"until it is back, only a token of this edge can sign in, and patients have to be typed")
	ErrRevoked = fault.New(wire.CodeRevoked, "the workstation has revoked this edge, and takes nothing from it", "stop using it, and tell your admin")
)

// A Link is what the last calls to the workstation have shown.
type Link struct {
	// Known is false until there has been one. Trouble is then [ErrAway], [ErrRevoked] or nil.
	Known   bool
	Trouble error
	Refused []wire.Refused
}

// Link returns it, and the time until which an operator's sign-in holds without another word from the workstation.
func (r *Roster) Link(operator wire.Operator) (_ Link, until time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.hasPassed(r.wantedAt.Add(inUseFor)) {
		r.Wanted.Ring()
	}
	r.wantedAt = r.now()
	for _, s := range r.signIns {
		if s.Ticket.Session == operator.Ticket.Session {
			if until = s.confirmed.Add(r.OfflineLimit); s.expires.Before(until) {
				until = s.expires
			}
		}
	}
	return r.link, until
}

// ask calls the workstation, and notes what that says of the link.
func ask[Answer any](ctx context.Context, r *Roster, path string, request any) (Answer, error) {
	bounded, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	answer, err := uplink.Post[Answer](bounded, r.Client, path, request)
	if ctx.Err() != nil {
		return answer, ErrAway
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch r.link.Known, r.link.Trouble = true, nil; {
	case err == nil || wire.DeskRefusal(fault.CodeOf(err)) != nil:
		return answer, err
	case errors.Is(err, ErrRevoked):
		r.link.Trouble = ErrRevoked
		for _, s := range r.signIns {
			r.end(s, ErrRevoked)
		}
	default:
		r.link.Trouble = ErrAway
	}
	return answer, r.link.Trouble
}

// Run asks after each sign-in at every heartbeat, until ctx ends. A desk that is not in use asks nothing.
func (r *Roster) Run(ctx context.Context) error {
	// Often enough that one lost answer does not reach the offline limit.
	for r.Wanted.Wait(ctx, min(r.Heartbeat, r.OfflineLimit/3)) {
		r.confirm(ctx)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.signIns {
		r.end(s, fault.New("edge_stopped", "the edge has stopped", "sign in again"))
	}
	return nil
}

func (r *Roster) confirm(ctx context.Context) {
	var live []*signIn
	var tickets []wire.Ticket
	r.mu.Lock()
	for _, s := range r.signIns {
		if _ = r.judge(s); s.ended == nil {
			live, tickets = append(live, s), append(tickets, s.Ticket)
		}
	}
	asked, unused := r.now(), len(live) == 0 && r.hasPassed(r.wantedAt.Add(inUseFor))
	if unused {
		r.link = Link{}
	}
	r.mu.Unlock()
	if unused {
		return
	}
	standing, err := ask[wire.Standing](ctx, r, wire.StandingPath, tickets)
	if err != nil || len(standing.Valid) != len(live) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.link.Refused = standing.Refused
	for i, s := range live {
		if standing.Valid[i] {
			s.confirmed = asked
		} else {
			r.end(s, errCutOff)
		}
	}
}
