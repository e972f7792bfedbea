package accountapi

import (
	"context"
	"crypto/rand"
	"net/http"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const (
	deviceCookie = "__Host-ringfence-device"
	// deviceCookieSeconds is the longest that browsers allow. Each sign-in starts it again.
	deviceCookieSeconds = 400 * 24 * 60 * 60
)

// An Asker is where a request without a session comes from.
type Asker struct{ host, device string }

// Resolve implements [huma.Resolver].
func (a *Asker) Resolve(request huma.Context) []error {
	r, _ := humago.Unwrap(request)
	*a = askerOf(r)
	return nil
}

// askerOf gives a browser that has not been here before a new secret.
func askerOf(r *http.Request) Asker {
	fresh := rand.Text()
	if had, err := r.Cookie(deviceCookie); err == nil && len(had.Value) == len(fresh) {
		return Asker{r.Host, had.Value}
	}
	return Asker{r.Host, fresh}
}

// cookies are those of a browser that has signed in.
func (a Asker) cookies(session wire.Session) []http.Cookie {
	device := cookie(deviceCookie, a.device) //nolint:gosec // cookie sets those attributes.
	device.MaxAge = deviceCookieSeconds
	return []http.Cookie{*cookie(route.SessionCookie, session.Token), *device}
}

type asking[Body any] struct {
	Asker
	Body Body
}

type browserSessionPath struct {
	ID      rings.ID `path:"id"`
	Session rings.ID `path:"session"`
}

func (s *Routes) addBrowserRoutes(operations huma.API) {
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/session/device", "register-browser", "Say whether this browser is on a shared or a personal device", route.Workers),
		func(ctx context.Context, in *route.Posted[wire.BrowserOrder]) error {
			return s.Access.RegisterBrowser(ctx, route.Principal(ctx), in.Body)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/browsers", "list-browsers", "List the users' devices, each with its sessions", route.Auditors),
		func(context.Context, *route.Nothing) ([]wire.Browser, error) { return s.Access.Browsers(), nil })
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/browsers/{id}", "set-browser", "Change a device's name, kind or timeout", route.Admins),
		func(ctx context.Context, in *route.PostedTo[wire.BrowserSettings]) error {
			return s.Access.SetBrowser(ctx, route.Actor(ctx), in.ID, in.Body)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/browsers/{id}", "forget-browser", "End a device's sessions, and its registration", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.ForgetBrowser(ctx, route.Actor(ctx), in.ID)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/browsers/{id}/sessions", "end-browser-sessions", "Sign everyone out of a device", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.EndSessionsOn(ctx, route.Actor(ctx), in.ID, rings.ID{})
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/browsers/{id}/sessions/{session}", "end-browser-session", "End one session of a device", route.Admins),
		func(ctx context.Context, in *browserSessionPath) error {
			return s.Access.EndSessionsOn(ctx, route.Actor(ctx), in.ID, in.Session)
		})

	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/sign-in-rules", "get-sign-in-rules", "Get the timeouts and shifts in force", route.Auditors),
		func(context.Context, *route.Nothing) (wire.SignInRules, error) { return s.Access.Rules(), nil })
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/sign-in-rules", "set-sign-in-rules", "Change the timeouts and shifts, for open sessions too", route.Admins),
		func(ctx context.Context, in *route.Posted[wire.SignInRules]) error {
			return s.Access.SetRules(ctx, route.Actor(ctx), &in.Body)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/sign-in-rules", "reset-sign-in-rules", "Go back to the timeouts of the settings file, without shifts", route.Admins),
		func(ctx context.Context, _ *route.Nothing) error {
			return s.Access.SetRules(ctx, route.Actor(ctx), nil)
		})
}
