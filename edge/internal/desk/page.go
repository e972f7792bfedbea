package desk

import (
	"embed"
	"net/http"
)

//go:embed web
var page embed.FS

// pagePolicy admits the page's own files alone, and lets no script turn text into markup.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// addPage serves the tablet's page. It holds no data, so anyone may have it.
func addPage(routes *http.ServeMux) {
	files, _ := page.ReadDir("web") // it is compiled in
	for _, file := range files {
		pattern := "GET /" + file.Name()
		if file.Name() == "desk.html" {
			pattern = "GET /{$}"
		}
		routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, page, "web/"+file.Name()) })
	}
}

// guarded keeps every answer out of caches and frames.
func guarded(routes http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Cache-Control": "no-store", "Content-Security-Policy": pagePolicy, "X-Content-Type-Options": "nosniff",
			"Referrer-Policy": "no-referrer", "Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Resource-Policy": "same-origin",
		} {
			w.Header().Set(name, value)
		}
		routes.ServeHTTP(w, r)
	})
}
