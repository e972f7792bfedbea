package dicomwebapi

import (
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errOrigin = fault.New("bad_setting", "an entry of dicomweb.origins is not https://HOST or https://HOST:PORT",
	"write it with no path and no *; http is for this machine's own addresses alone")

// Origins are the sites whose pages may call DICOMweb, each as a browser writes it.
type Origins []string

// ParseOrigins reads the setting.
func ParseOrigins(listed []string) (origins Origins, _ error) {
	for i, text := range listed {
		origin := strings.TrimSuffix(strings.ToLower(text), "/")
		site, err := url.Parse(origin)
		if err != nil || site.Hostname() == "" || origin != site.Scheme+"://"+site.Host || strings.Contains(origin, "*") {
			return nil, errOrigin.With("entry", int64(i+1))
		}
		switch address, _ := netip.ParseAddr(site.Hostname()); {
		case site.Scheme == "https":
			origins = append(origins, strings.TrimSuffix(origin, ":443"))
		case site.Scheme == "http" && (address.IsLoopback() || site.Hostname() == "localhost"):
			origins = append(origins, strings.TrimSuffix(origin, ":80"))
		default:
			return nil, errOrigin.With("entry", int64(i+1))
		}
	}
	return origins, nil
}

// Admit gives listed the DICOMweb requests of these origins, and others all the rest.
// Such a request loses its cookies, so another site needs a token, and can never use a person's session.
func (o Origins) Admit(listed, others http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := r.Header.Get("Origin")
		if !slices.Contains(o, origin) || !strings.HasPrefix(path.Clean(r.URL.Path), dicomwebRoot+"/") {
			others.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Access-Control-Allow-Origin", origin)
		w.Header().Add("Vary", "Origin")
		if r.Method == http.MethodOptions {
			w.Header().Set("Access-Control-Allow-Methods", "GET, POST")
			w.Header().Set("Access-Control-Allow-Headers", "Accept, Authorization, Content-Type, X-Actor-Context, X-Correlation-Id")
			w.Header().Set("Access-Control-Max-Age", "600")
			w.WriteHeader(http.StatusNoContent)
			return
		}
		w.Header().Set("Access-Control-Expose-Headers", "Retry-After, Warning, X-Correlation-Id")
		r = r.Clone(r.Context())
		r.Header.Del("Cookie")
		listed.ServeHTTP(w, r)
	})
}
