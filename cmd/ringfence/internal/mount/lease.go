package mount

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	longestLease = time.Second
	// idleLease is how long a lease is kept after the last read of its study.
	idleLease  = 2 * time.Second
	mostLeases = 16
	// After a refusal, that study waits before it is asked for again. An older workstation is left alone for longer.
	afterRefusal   = 2 * time.Second
	afterNoService = time.Minute
)

// A lease is the workstation's word that a study may be read for a moment. The cache's mutex guards it.
type lease struct {
	covers      map[rings.ID]bool
	until, used time.Time
	ended       bool
}

// allows asks the wall clock too, since the monotonic one stands still while the computer sleeps.
func (l *lease) allows(capture rings.ID) bool {
	now := time.Now()
	return l != nil && !l.ended && l.covers[capture] && now.Before(l.until) && now.Round(0).Before(l.until)
}

// wantLease notes a read of the study, and asks for a lease unless there is one. No read waits for it.
func (c *cache) wantLease(study rings.ID) {
	if c.leases[study] == nil && len(c.leases) < mostLeases && time.Now().After(c.noLeasesUntil) {
		l := new(lease)
		c.leases[study] = l
		c.background.Go(func() error {
			c.hold(study, l)
			return nil
		})
	}
	if l := c.leases[study]; l != nil {
		l.used = time.Now()
	}
}

// hold renews a lease until it is revoked, runs out, is cut off or goes unused.
func (c *cache) hold(study rings.ID, l *lease) {
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.leases, study)
	}()
	ctx, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	said, say := io.Pipe()
	context.AfterFunc(ctx, func() { _ = say.Close() })
	lapse := time.AfterFunc(longestLease, func() { c.end(study, l); hangUp() })
	defer lapse.Stop()

	asked := time.Now()
	response, err := c.client.Send(ctx, http.MethodPost, "/v1/studies/"+study.String()+"/lease", apiclient.Stream{Reader: said})
	if err != nil {
		hangUp()
		c.refused(err)
		return
	}
	defer response.Body.Close()
	grants := make(chan wire.Lease)
	var listener task.Group
	listener.Go(func() error {
		defer close(grants)
		for lines := json.NewDecoder(response.Body); ; {
			var grant wire.Lease
			if err := lines.Decode(&grant); err != nil {
				return err
			}
			grants <- grant
		}
	})
	// One question is open at a time, so that a grant counts from before the workstation looked, however late it comes.
	var renew <-chan time.Time
	for holding := true; holding; {
		select {
		case grant := <-grants:
			life := min(time.Duration(grant.Milliseconds)*time.Millisecond, longestLease)
			if holding = life > 0 && renew == nil && c.extend(l, grant.Captures, asked.Add(life)); holding {
				lapse.Reset(time.Until(asked.Add(life)))
				renew = time.After(time.Until(asked.Add(life / 3)))
			}
		case <-renew:
			asked, renew = time.Now(), nil
			if holding = c.isInUse(l); holding {
				_, _ = io.WriteString(say, wire.LeaseRenew+"\n") // if it is lost, the lease runs out
			}
		}
	}
	c.end(study, l)
	_, _ = io.WriteString(say, wire.LeaseRelease+"\n") // if it is lost, the workstation waits the lease out
	_ = say.Close()
	for range grants { // The workstation hangs up once it has heard.
	}
	_ = listener.Wait() // however the stream ended, the lease has
}

func (c *cache) refused(err error) {
	refusal, answered := errors.AsType[*apiclient.Refusal](err)
	c.mu.Lock()
	switch {
	case answered && refusal.Code == "invalid_scope": // a program's account has none, and each try would be audited
		c.noLeasesUntil = time.Now().AddDate(1, 0, 0)
	case answered && refusal.Code == "":
		c.noLeasesUntil = time.Now().Add(afterNoService)
	}
	c.mu.Unlock()
	time.Sleep(afterRefusal)
}

func (c *cache) extend(l *lease, captures []rings.ID, until time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l.covers == nil {
		l.covers = make(map[rings.ID]bool, len(captures))
		for _, id := range captures {
			l.covers[id] = true
		}
	}
	l.until = until
	return !l.ended
}

func (c *cache) isInUse(l *lease) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(l.used) < idleLease
}

// end makes every later read of the study ask the workstation, and wipes what was kept under the lease.
func (c *cache) end(study rings.ID, l *lease) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l.covers != nil && !l.ended {
		c.dropAll(func(f file) bool { return f.study == study })
	}
	l.ended = true
}
