package api

import (
	"bytes"
	"context"
	"embed"
	"html/template"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	linkLife      = time.Hour
	sessionLife   = 8 * time.Hour
	sessionCookie = "__Host-ringfence"
	signInPath    = "/sign-in/"
)

//go:embed page
var pageFiles embed.FS

var pageTemplate = template.Must(template.New("overview.html").Funcs(template.FuncMap{
	"upper": func(code rings.Code) string { return strings.ToUpper(string(code)) },
}).ParseFS(pageFiles, "page/overview.html"))

// overview is what the page shows. Without a Role it asks the visitor to sign in.
type overview struct {
	Role    rings.Code
	Status  wire.Status
	Stops   []wire.Stop
	Devices []wire.Device
	Release *wire.Release
	// UIDConflicts counts the captures that share a UID with another.
	UIDConflicts int64
}

func (s *Server) addPage(operations huma.API, routes *http.ServeMux) {
	huma.Register(operations, route(http.MethodPost, "/v1/sign-in-links", "create-sign-in-link",
		"Make a link that opens the overview page once", staff), s.createSignInLink)
	routes.HandleFunc("GET "+signInPath+"{secret}", s.signIn)
	routes.HandleFunc("GET /{$}", s.showOverview)
	routes.HandleFunc("GET /style.css", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, pageFiles, "page/style.css")
	})
}

func (s *Server) createSignInLink(ctx context.Context, _ *struct{}) (*reply[wire.SignInLink], error) {
	expires := time.Now().Add(linkLife).UTC()
	return &reply[wire.SignInLink]{wire.SignInLink{Path: signInPath + s.signInLinks.issue(caller(ctx), expires), Expires: expires}}, nil
}

func (s *Server) signIn(w http.ResponseWriter, r *http.Request) {
	if account, ok := s.signInLinks.check(r.PathValue("secret"), true); ok {
		if err := s.Catalog.Record(r.Context(), s.Site.Event(audit.TypeLogin, "sign_in_link", account.actor(), rings.Ref{})); err != nil {
			s.failPage(w, err)
			return
		}
		http.SetCookie(w, &http.Cookie{
			Name: sessionCookie, Value: s.sessions.issue(account, time.Now().Add(sessionLife)),
			Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		})
	}
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (s *Server) showOverview(w http.ResponseWriter, r *http.Request) {
	view, status := overview{}, http.StatusUnauthorized
	if cookie, err := r.Cookie(sessionCookie); err == nil {
		if account, ok := s.sessions.check(cookie.Value, false); ok {
			status = http.StatusOK
			if view, err = s.overview(r.Context(), account); err != nil {
				s.failPage(w, err)
				return
			}
		}
	}
	var page bytes.Buffer
	if err := pageTemplate.Execute(&page, view); err != nil {
		s.failPage(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w)
}

func (s *Server) overview(ctx context.Context, account Account) (view overview, err error) {
	view = overview{Role: account.Role, Devices: s.Devices.Devices()}
	if view.Status, err = s.Catalog.Status(ctx); err != nil {
		return view, err
	}
	if view.Stops, err = s.stops(ctx); err != nil {
		return view, err
	}
	if view.UIDConflicts, err = s.Catalog.UIDConflicts(ctx); err != nil {
		return view, err
	}
	latest, err := s.Catalog.Releases(ctx, "", 1)
	if len(latest) > 0 {
		view.Release = new(releaseFor(account, latest[0]))
	}
	return view, err
}

func (s *Server) failPage(w http.ResponseWriter, err error) {
	answer := s.failure(err)
	http.Error(w, answer.Detail+"; "+answer.Next, answer.Status)
}
