package access

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const browserChoice = "browser "

// Why a browser is not registered.
var (
	ErrRegistered = fault.New("device_registered", "this device is registered already", "ask an admin to change it")
	ErrNoBrowser  = fault.New("not_a_browser", "only a member of staff who has signed in on a device can register it", "sign in on the page there")
)

// From marks what happens under ctx as coming from the browser whose cookie holds secret.
func (c *Control) From(ctx context.Context, secret string) context.Context {
	request := audit.RequestOf(ctx)
	request.Device = patients.DeriveID(c.key, "browser", secret)
	return audit.WithRequest(ctx, request)
}

func (c *Control) loadBrowsers(ctx context.Context) error {
	chosen, err := catalog.ChoicesOf[wire.Browser](ctx, c.rows(), c.key, browserChoice)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.browsers = map[rings.ID]wire.Browser{}
	for _, browser := range chosen {
		c.keepBrowser(browser)
	}
	return nil
}

// keepBrowser needs c.mu. A browser without a kind has been forgotten.
func (c *Control) keepBrowser(browser wire.Browser) {
	if c.browsers[browser.ID] = browser; browser.Kind == "" {
		delete(c.browsers, browser.ID)
	}
}

// changeBrowser commits what change makes of a browser, which has no kind if it is not registered.
func (c *Control) changeBrowser(ctx context.Context, actor policy.Actor, subtype rings.Code, id rings.ID, change func(*wire.Browser) error) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.mu.Lock()
	browser := c.browsers[id]
	c.mu.Unlock()
	if err := change(&browser); err != nil {
		return err
	}
	event := c.patients.Site.Event(audit.TypeAction, subtype, actor, c.rows().Ref(rings.Local, id))
	browser.ID, event.Payload.Purpose = id, browser.Kind
	if err := c.rows().Choose(ctx, c.key, browserChoice+id.String(), browser, event); err != nil {
		return err
	}
	c.retime(func() { c.keepBrowser(browser) })
	return nil
}

// RegisterBrowser takes the word of the first member of staff who signs in there.
func (c *Control) RegisterBrowser(ctx context.Context, p Principal, order wire.BrowserOrder) error {
	if !p.InBrowser || !p.isStaffInPerson() || p.session.device.IsZero() {
		return ErrNoBrowser
	}
	return c.changeBrowser(ctx, p.Actor(), "browser_registered", p.session.device, func(browser *wire.Browser) error {
		if browser.Kind != "" {
			return ErrRegistered
		}
		browser.Name, browser.Kind, browser.Owner = strings.TrimSpace(order.Name), order.Kind, p.ID
		return nil
	})
}

// SetBrowser changes a registered browser, for the sessions that are open there too.
func (c *Control) SetBrowser(ctx context.Context, actor policy.Actor, id rings.ID, said wire.BrowserSettings) error {
	return c.changeBrowser(ctx, actor, "browser_changed", id, func(browser *wire.Browser) error {
		if browser.Kind == "" {
			return catalog.ErrNotFound
		}
		browser.Name, browser.Kind, browser.IdleSeconds = strings.TrimSpace(said.Name), said.Kind, said.IdleSeconds
		return nil
	})
}

// ForgetBrowser ends a browser's sessions, and has the next person there register it afresh.
func (c *Control) ForgetBrowser(ctx context.Context, actor policy.Actor, id rings.ID) error {
	err := c.changeBrowser(ctx, actor, "browser_forgotten", id, func(browser *wire.Browser) error {
		if browser.Kind == "" {
			return catalog.ErrNotFound
		}
		*browser = wire.Browser{}
		return nil
	})
	if err != nil {
		return err
	}
	return c.EndSessionsOn(ctx, actor, id, rings.ID{})
}

// EndSessionsOn ends one session of a browser, or with the zero id all, the tokens that were made there included.
func (c *Control) EndSessionsOn(ctx context.Context, actor policy.Actor, device, id rings.ID) error {
	var events []audit.Event
	c.drop(func(s *session) bool {
		if device.IsZero() || s.device != device || !id.IsZero() && s.id != id {
			return false
		}
		event := c.event(audit.TypeRevoke, "browser_session_ended", actor, s.account)
		event.Patient, event.Payload = s.patient, audit.Payload{Record: s.id, Other: device}
		events = append(events, event)
		return true
	})
	switch {
	case len(events) > 0:
		return c.rows().Record(context.WithoutCancel(ctx), events...)
	case !id.IsZero():
		return catalog.ErrNotFound
	}
	return nil
}

// Browsers returns those that are registered or have a session, by name.
func (c *Control) Browsers() []wire.Browser {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := maps.Clone(c.browsers)
	for _, s := range slices.SortedFunc(maps.Values(c.sessions), func(a, b *session) int { return a.started.Compare(b.started) }) {
		if s.device.IsZero() || c.hasEnded(s, c.now()) {
			continue
		}
		browser := all[s.device]
		browser.ID, browser.Sessions = s.device, append(browser.Sessions, wire.BrowserSession{
			ID: s.id, Name: cmp.Or(c.accounts[s.account].Name, "A patient or guardian"), Method: s.method, Token: !s.inBrowser, Started: s.started.UTC(), Expires: c.endOf(s).UTC(),
		})
		all[s.device] = browser
	}
	return slices.SortedFunc(maps.Values(all), func(a, b wire.Browser) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID.String(), b.ID.String()))
	})
}

// shownDevice needs c.mu.
func (c *Control) shownDevice(s *session) *wire.Browser {
	if s.device.IsZero() {
		return nil
	}
	shown := &wire.Browser{ID: s.device, Name: c.browsers[s.device].Name, Kind: c.browsers[s.device].Kind}
	if c.isShared(s) {
		shown.Kind = wire.BrowserShared
	}
	return shown
}
