// Package pages serves the workstation's web pages, which are the files in web.
// They hold no data, so anyone may have them; all that they show comes from the API.
package pages

import (
	"embed"
	"io/fs"
	"mime"
	"net/http"
	"path"
)

//go:embed web
var files embed.FS

// contentPolicy admits our own files alone. With no Trusted Types policy, no script can turn text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Add adds the routes of the pages.
func Add(routes *http.ServeMux) {
	routes.Handle("GET /{$}", file("index.html"))
	routes.Handle("GET /v1/docs", file("docs.html"))
	routes.Handle("GET /style.css", file("style.css"))
	routes.HandleFunc("GET /page/{name...}", func(w http.ResponseWriter, r *http.Request) { file(r.PathValue("name")).ServeHTTP(w, r) })
}

type file string

func (name file) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	content, err := fs.ReadFile(files, "web/"+string(name))
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", mime.TypeByExtension(path.Ext(string(name))))
	w.Header().Set("Content-Security-Policy", contentPolicy)
	w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
	w.Header().Set("Permissions-Policy", "camera=(), microphone=(), geolocation=(), display-capture=()")
	_, _ = w.Write(content) //nolint:gosec // One of our own files.
}
