package access

import (
	"cmp"
	"context"
	"time"
	_ "time/tzdata" // A container may have no time zones of its own.

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	rulesChoice       = "sign_in"
	defaultSharedIdle = 5 * time.Minute
	timeOfDay         = "15:04"
)

// ErrRules reports shifts that no clock would show.
var ErrRules = fault.New("bad_shift", "the end of a shift is not a time of day, or the time zone is not known",
	"write times such as 18:30, and a zone such as Europe/London")

// rules are [wire.SignInRules], with their shifts read.
type rules struct {
	wire.SignInRules
	zone      *time.Location
	shiftEnds []time.Time
}

func readRules(said wire.SignInRules) (r rules, err error) {
	if r.zone, err = time.LoadLocation(said.TimeZone); err != nil || said.TimeZone == "Local" {
		return r, ErrRules
	}
	for _, text := range said.ShiftEnds {
		end, err := time.Parse(timeOfDay, text)
		if err != nil {
			return r, ErrRules
		}
		r.shiftEnds = append(r.shiftEnds, end)
	}
	r.SignInRules = said
	return r, nil
}

// shiftEndAfter returns the first end of a shift after start, or the zero time if there are no shifts.
func (r rules) shiftEndAfter(start time.Time) (first time.Time) {
	year, month, day := start.In(r.zone).Date()
	for _, end := range r.shiftEnds {
		for later := range 3 {
			at := time.Date(year, month, day+later, end.Hour(), end.Minute(), 0, 0, r.zone)
			if at.After(start) && (first.IsZero() || at.Before(first)) {
				first = at
			}
		}
	}
	return first
}

func seconds(count int) time.Duration { return time.Duration(count) * time.Second }

func (c *Control) rulesOfFile() wire.SignInRules {
	return wire.SignInRules{
		IdleLock: int(c.cfg.IdleLock / time.Second), SharedIdle: int(min(c.cfg.IdleLock, defaultSharedIdle) / time.Second), SessionLife: int(c.cfg.SessionLife / time.Second),
	}
}

func (c *Control) loadRules(ctx context.Context) error {
	chosen, err := catalog.ChoicesOf[*wire.SignInRules](ctx, c.rows(), c.key, rulesChoice)
	if err != nil {
		return err
	}
	file := c.rulesOfFile()
	inForce, err := readRules(*cmp.Or(chosen[rulesChoice], &file))
	if err != nil {
		return err
	}
	if inForce.IdleLock != file.IdleLock || inForce.SessionLife != file.SessionLife {
		c.log.Info("the timeouts that were set on the pages apply, and not those of the settings file")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rules = inForce
	return nil
}

// Rules returns those in force.
func (c *Control) Rules() wire.SignInRules {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.rules.SignInRules
}

// SetRules applies to the sessions that are open too. With nil, the settings file's apply again.
func (c *Control) SetRules(ctx context.Context, actor policy.Actor, said *wire.SignInRules) error {
	file := c.rulesOfFile()
	next, err := readRules(*cmp.Or(said, &file))
	if err != nil {
		return err
	}
	c.changing.Lock()
	defer c.changing.Unlock()
	if err := c.rows().Choose(ctx, c.key, rulesChoice, said, audit.Chosen(c.patients.Site, actor, "access", c.Rules(), next.SignInRules)...); err != nil {
		return err
	}
	c.retime(func() { c.rules = next })
	return nil
}

// retime changes what the timeouts are. What has ended or locked under the old ones stays so.
func (c *Control) retime(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	for _, s := range c.sessions {
		if c.hasEnded(s, now) {
			s.expires = now
		} else if c.isIdle(s, now) {
			s.active = time.Time{}
		}
	}
	change()
}

func (c *Control) sessionLife() time.Duration { return seconds(c.Rules().SessionLife) }

// deskLife is how long a sign-in at an edge's desk may last from now. A desk is a shared device, so a shift ends it.
func (c *Control) deskLife() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, life := c.now(), seconds(c.rules.SessionLife)
	if end := c.rules.shiftEndAfter(now); !end.IsZero() {
		return min(life, max(end.Sub(now), time.Second))
	}
	return life
}

// isOurOwn reports whether the workstation itself checked who signed in this way, and so can again.
func isOurOwn(method rings.Code) bool { return method == MethodPassword || method == MethodPasskey }

// The methods below need c.mu.

// isShared is true on a shared device, and on someone else's own.
func (c *Control) isShared(s *session) bool {
	browser, registered := c.browsers[s.device]
	return registered && (browser.Kind == wire.BrowserShared || browser.Owner != s.account)
}

func (c *Control) idleLimit(s *session) time.Duration {
	browser := c.browsers[s.device]
	switch {
	case !c.isShared(s):
		return seconds(cmp.Or(browser.IdleSeconds, c.rules.IdleLock))
	case browser.Kind == wire.BrowserShared:
		return seconds(cmp.Or(browser.IdleSeconds, c.rules.SharedIdle))
	}
	return seconds(c.rules.SharedIdle)
}

func (c *Control) isIdle(s *session, now time.Time) bool {
	return s.method != MethodClient && now.Sub(s.active) >= c.idleLimit(s)
}

// shiftEnd returns the zero time for a session that no shift ends.
func (c *Control) shiftEnd(s *session) time.Time {
	if !c.isShared(s) {
		return time.Time{}
	}
	return c.rules.shiftEndAfter(s.started)
}

func (c *Control) endOf(s *session) time.Time {
	end := s.expires
	for _, limit := range []time.Time{s.started.Add(seconds(c.rules.SessionLife)), c.shiftEnd(s)} {
		if s.method != MethodClient && !limit.IsZero() && limit.Before(end) {
			end = limit
		}
	}
	return end
}

// hasEnded is true at the idle limit too, unless the session can be unlocked.
func (c *Control) hasEnded(s *session, now time.Time) bool {
	return !now.Before(c.endOf(s)) || c.isIdle(s, now) && (!isOurOwn(s.method) || c.isShared(s))
}

func (c *Control) endEvent(s *session, now time.Time) audit.Event {
	if end := c.shiftEnd(s); !end.IsZero() && !now.Before(end) {
		return c.sessionEvent(audit.TypeLogout, "shift_ended", s)
	}
	return c.sessionEvent(audit.TypeLogout, "session_expired", s)
}
