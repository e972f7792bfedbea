package api

import (
	"bytes"
	"context"
	"embed"
	"html/template"
	"net/http"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/access"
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

func (s *Server) addPage(routes *http.ServeMux) {
	routes.HandleFunc("GET /{$}", s.showOverview)
	routes.HandleFunc("GET /style.css", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, pageFiles, "page/style.css")
	})
}

func (s *Server) showOverview(w http.ResponseWriter, r *http.Request) {
	view, status := overview{}, http.StatusUnauthorized
	if p, err := s.Access.Authenticate(r.Context(), access.Proof{Cookie: proofOf(r).Cookie}); err == nil && slices.Contains(staff, p.Role) {
		status = http.StatusOK
		if view, err = s.overview(r.Context(), Account{ID: p.ID, Role: p.Role}); err != nil {
			s.refuse(w, r, err)
			return
		}
	}
	var page bytes.Buffer
	if err := pageTemplate.Execute(&page, view); err != nil {
		s.refuse(w, r, err)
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
