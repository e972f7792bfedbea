package api

import (
	"embed"
	"io/fs"
	"mime"
	"net/http"
	"path"

	"github.com/danielgtaylor/huma/v2"
)

//go:embed page
var pageFiles embed.FS

// pagePolicy admits our own files alone. With no Trusted Types policy, no script can turn text into markup.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// addPage adds the pages, and the routes that they alone need. The files hold no data, so anyone may have them.
func (s *Server) addPage(operations huma.API, routes *http.ServeMux) {
	s.addViewerRoutes(operations)
	s.addHeldRoutes(operations)
	routes.Handle("GET /{$}", pageFile("page/index.html"))
	routes.Handle("GET /v1/docs", pageFile("page/docs.html"))
	routes.Handle("GET /style.css", pageFile("page/style.css"))
	routes.HandleFunc("GET /page/", func(w http.ResponseWriter, r *http.Request) { pageFile(r.URL.Path[1:]).ServeHTTP(w, r) })
}

type pageFile string

func (name pageFile) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	content, err := fs.ReadFile(pageFiles, string(name))
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", mime.TypeByExtension(path.Ext(string(name))))
	w.Header().Set("Content-Security-Policy", pagePolicy)
	w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
	w.Header().Set("Permissions-Policy", "camera=(), microphone=(), geolocation=(), display-capture=()")
	_, _ = w.Write(content) //nolint:gosec // One of our own files.
}
