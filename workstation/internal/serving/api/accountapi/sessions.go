package accountapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const (
	signInPath  = "/sign-in/"
	stateCookie = "__Host-ringfence-oidc"
)

// A sessionReply gives a browser its cookie, and a program its token.
type sessionReply struct {
	Cookie []http.Cookie `header:"Set-Cookie"`
	Body   wire.Session
}

type signInMethods struct {
	OIDC     bool `json:"oidc" doc:"Staff can sign in by going to /oidc/start."`
	Passkeys bool `json:"passkeys" doc:"They are allowed, and can work under the host name that was asked."`
}

// cookie with no value removes one. Lax, because the provider sends the browser back from another site.
func cookie(name, value string) *http.Cookie {
	made := &http.Cookie{Name: name, Value: value, Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if value == "" {
		made.MaxAge = -1
	}
	return made
}

func (s *Routes) addSessionRoutes(operations huma.API, routes *http.ServeMux) {
	route.Answer(s.Kit, operations, route.ForAnyone(http.MethodGet, "/v1/sign-in-methods", "list-sign-in-methods", "Say how one can sign in"),
		func(_ context.Context, in *Asker) (signInMethods, error) {
			return signInMethods{s.Access.HasOIDC(), s.Access.OffersPasskeys(in.host)}, nil
		})
	huma.Register(operations, route.ForAnyone(http.MethodPost, "/v1/sessions", "sign-in", "Sign in with a password and TOTP, or with a patient's one-time code"), s.signIn)
	route.Answer(s.Kit, operations, route.ForAnyone(http.MethodPost, "/v1/invitations/open", "open-invitation", "Get the TOTP secret of an invitation"),
		func(_ context.Context, in *route.Posted[wire.Code]) (wire.Authenticator, error) {
			return s.Access.OpenInvitation(in.Body.Code)
		})
	route.Perform(s.Kit, operations, route.ForAnyone(http.MethodPost, "/v1/invitations/accept", "accept-invitation", "Set an invited account's password"),
		func(ctx context.Context, in *route.Posted[wire.Acceptance]) error {
			return s.Access.Accept(ctx, in.Body)
		})
	huma.Register(operations, route.ForAnyone(http.MethodPost, TokenPath, "get-client-token",
		"Exchange a client's id and secret for a token of 15 minutes, as RFC 6749 section 4.4 has it"), s.clientToken)

	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/session", "get-session", "Say who is calling; it answers while locked too", route.SignedIn),
		func(ctx context.Context, _ *route.Nothing) (session wire.Session, err error) {
			session = s.Access.Shown(route.Principal(ctx))
			session.OHIF = s.ServesOHIF
			session.NoticeDue, err = s.Access.IsNoticeDue(ctx, route.Principal(ctx))
			return session, err
		})
	huma.Register(operations, route.For(http.MethodDelete, "/v1/session", "sign-out", "Sign out", route.SignedIn), s.signOut)
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/session/unlock", "unlock-session", "Open an idle session again", route.SignedIn),
		func(ctx context.Context, in *route.Posted[wire.Unlock]) error {
			return s.Access.Unlock(ctx, route.Principal(ctx), in.Body.Password)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/session/tokens", "create-session-token",
		"Get a token for the mount or a desktop viewer, which ends no later than this session", route.Everyone),
		func(ctx context.Context, _ *route.Nothing) (wire.Session, error) {
			return s.Access.Token(ctx, route.Principal(ctx))
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/sign-in-links", "create-sign-in-link",
		"For an account from the settings, make a link that opens the pages once", route.Staff), func(ctx context.Context, _ *route.Nothing) (wire.SignInLink, error) {
		secret, expires, err := s.Access.Link(route.Principal(ctx))
		return wire.SignInLink{Path: signInPath + secret, Expires: expires}, err
	})

	routes.HandleFunc("GET "+signInPath+"{secret}", func(w http.ResponseWriter, r *http.Request) {
		s.enter(w, r, func(ctx context.Context) (wire.Session, error) {
			return s.Access.FollowLink(ctx, r.PathValue("secret"))
		})
	})
	routes.HandleFunc("GET /oidc/start", s.startOIDC)
	routes.HandleFunc("GET /oidc/callback", s.finishOIDC)
}

func (s *Routes) signIn(ctx context.Context, in *asking[wire.SignIn]) (*sessionReply, error) {
	if !in.Body.Bearer {
		ctx = s.Access.From(ctx, in.device)
	}
	session, err := s.Access.SignIn(ctx, in.Body)
	if err == nil && in.Body.Bearer {
		return &sessionReply{Body: session}, nil
	}
	return s.welcome(in.Asker, session, err)
}

// welcome answers a browser's sign-in.
func (s *Routes) welcome(asker Asker, session wire.Session, err error) (*sessionReply, error) {
	if err != nil {
		return nil, s.Failure(err)
	}
	reply := &sessionReply{asker.cookies(session), session}
	reply.Body.Token = ""
	return reply, nil
}

type signOutReply struct {
	Cookie http.Cookie `header:"Set-Cookie"`
	Clear  string      `header:"Clear-Site-Data"`
}

func (s *Routes) signOut(ctx context.Context, _ *route.Nothing) (*signOutReply, error) {
	if err := s.Access.SignOut(ctx, route.Principal(ctx)); err != nil {
		return nil, s.Failure(err)
	}
	return &signOutReply{*cookie(route.SessionCookie, ""), `"storage"`}, nil
}

// enter sends a browser to the pages, with its session or with the code of why it has none.
func (s *Routes) enter(w http.ResponseWriter, r *http.Request, signIn func(context.Context) (wire.Session, error)) {
	asker := askerOf(r)
	session, err := signIn(s.Access.From(r.Context(), asker.device))
	if err != nil {
		s.turnAway(w, r, err)
		return
	}
	for _, each := range asker.cookies(session) {
		http.SetCookie(w, &each)
	}
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (s *Routes) turnAway(w http.ResponseWriter, r *http.Request, err error) {
	refusal := s.Failure(err)
	refusal.Finish(r.Context())
	http.Redirect(w, r, "/#/refused/"+string(refusal.Code), http.StatusSeeOther) //nolint:gosec // One of our own codes, in a fragment.
}

func (s *Routes) startOIDC(w http.ResponseWriter, r *http.Request) {
	var address, state string
	err := s.Access.AllowStranger(r.RemoteAddr)
	if err == nil {
		address, state, err = s.Access.StartOIDC(r.Context())
	}
	if err != nil {
		s.Log.Warn("cannot start a sign-in at the OIDC provider", safelog.Err(err))
		s.turnAway(w, r, err)
		return
	}
	http.SetCookie(w, cookie(stateCookie, state))
	http.Redirect(w, r, address, http.StatusSeeOther)
}

func (s *Routes) finishOIDC(w http.ResponseWriter, r *http.Request) {
	http.SetCookie(w, cookie(stateCookie, ""))
	// Without the cookie, anyone could have this browser finish a sign-in that they began.
	state := r.URL.Query().Get("state")
	if begun, err := r.Cookie(stateCookie); err != nil || begun.Value != state || s.Access.AllowStranger(r.RemoteAddr) != nil {
		s.turnAway(w, r, access.ErrProvider)
		return
	}
	s.enter(w, r, func(ctx context.Context) (wire.Session, error) {
		return s.Access.FinishOIDC(ctx, state, r.URL.Query().Get("code"))
	})
}

// TokenPath is where a client gets its token.
const TokenPath = "/v1/oauth/token" //nolint:gosec // A path.

type tokenRequest struct {
	RawBody []byte `contentType:"application/x-www-form-urlencoded"`

	id, secret string
}

// Resolve implements [huma.Resolver].
func (t *tokenRequest) Resolve(request huma.Context) []error {
	r, _ := humago.Unwrap(request)
	t.id, t.secret, _ = r.BasicAuth()
	return nil
}

type clientToken struct {
	Token     string     `json:"access_token,omitempty"`
	Type      string     `json:"token_type,omitempty"`
	ExpiresIn int        `json:"expires_in,omitempty"`
	Scope     string     `json:"scope,omitempty"`
	Error     rings.Code `json:"error,omitempty"`
}

type tokenReply struct {
	Status int
	Body   clientToken
}

func (s *Routes) clientToken(ctx context.Context, in *tokenRequest) (*tokenReply, error) {
	form, _ := url.ParseQuery(string(in.RawBody))
	if form.Get("grant_type") != "client_credentials" {
		return &tokenReply{http.StatusBadRequest, clientToken{Error: "unsupported_grant_type"}}, nil
	}
	session, scopes, err := s.Access.ClientToken(ctx, cmp.Or(in.id, form.Get("client_id")), cmp.Or(in.secret, form.Get("client_secret")), strings.Fields(form.Get("scope")))
	switch {
	case errors.Is(err, access.ErrClient):
		return &tokenReply{http.StatusUnauthorized, clientToken{Error: fault.CodeOf(err)}}, nil
	case errors.Is(err, access.ErrScope):
		return &tokenReply{http.StatusBadRequest, clientToken{Error: fault.CodeOf(err)}}, nil
	case err != nil:
		return nil, s.Failure(err)
	}
	return &tokenReply{http.StatusOK, clientToken{
		Token: session.Token, Type: "Bearer", ExpiresIn: int(time.Until(session.Expires).Round(time.Second) / time.Second), Scope: strings.Join(scopes, " "),
	}}, nil
}
