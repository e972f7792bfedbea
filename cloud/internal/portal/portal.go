// Package portal is the public, read-only catalog of Ring 3.
package portal

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/report"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	releasesPerPage = 20
	// listingLife bounds how often anyone's requests can make the portal list the store.
	listingLife = time.Second
	summaryFile = "summary.json"
)

// A Portal serves one tenant's releases.
type Portal struct {
	Tenant rings.ID
	Ring3  store.Store
	// Key returns the public key of the signatures.
	Key func(context.Context) (string, error)
	Log *safelog.Logger

	mu     sync.Mutex
	listed time.Time
	// objects has nil for one that is a release's file and no descriptor. Objects never change.
	objects map[rings.ID]*bundle.Package
	catalog report.Catalog
}

// Handler returns the routes.
func (p *Portal) Handler() http.Handler {
	routes := http.NewServeMux()
	for pattern, handle := range map[string]func(http.ResponseWriter, *http.Request) error{
		"GET /{$}": p.page, "GET /releases.json": p.list, "GET /releases/{id}/{name}": p.file,
	} {
		routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			switch err := handle(w, r); {
			case errors.Is(err, store.ErrNotFound):
				http.Error(w, "There is no such release, file or page. The catalog at / lists them.", http.StatusNotFound)
			case err != nil && r.Context().Err() == nil:
				p.Log.Error("the catalog could not answer", safelog.Err(err))
				http.Error(w, "The catalog cannot reach its store. Try again later.", http.StatusServiceUnavailable)
			}
		})
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", report.Policy()+"; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		routes.ServeHTTP(w, r)
	})
}

func (p *Portal) page(w http.ResponseWriter, r *http.Request) error {
	catalog, err := p.current(r.Context())
	if err != nil {
		return err
	}
	pages := max(1, (catalog.Total+releasesPerPage-1)/releasesPerPage)
	number, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("page"), "1"))
	if err != nil || number < 1 || number > pages {
		return store.ErrNotFound
	}
	catalog.Releases = catalog.Releases[(number-1)*releasesPerPage : min(number*releasesPerPage, catalog.Total)]
	if catalog.Newer = number - 1; number < pages {
		catalog.Older = number + 1
	}
	page, err := catalog.HTML()
	if err == nil {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = w.Write(page) // a reader who has gone needs no answer
	}
	return err
}

func (p *Portal) list(w http.ResponseWriter, r *http.Request) error {
	catalog, err := p.current(r.Context())
	if err == nil {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(catalog.Releases) // the same
	}
	return err
}

func (p *Portal) file(w http.ResponseWriter, r *http.Request) error {
	id, err := rings.ParseID(r.PathValue("id"))
	if err != nil {
		return store.ErrNotFound
	}
	release, err := p.describe(r.Context(), id)
	if err != nil || release == nil {
		return cmp.Or(err, store.ErrNotFound)
	}
	name := r.PathValue("name")
	object, mediaType := release.Object(name), bundle.MediaTypes[name]
	if isSummary := len(release.Resources) == 0; isSummary && name == summaryFile {
		object, mediaType = id, "application/json"
	} else if isSummary || object.IsZero() {
		return store.ErrNotFound
	}
	content, err := p.open(r.Context(), object)
	if err != nil {
		return err
	}
	defer content.Close()
	if strings.HasPrefix(mediaType, "text/") {
		mediaType += "; charset=utf-8"
	}
	w.Header().Set("Content-Type", mediaType)
	if name == bundle.Report {
		w.Header().Set("Content-Security-Policy", report.ServedPolicy)
	} else {
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	}
	http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(content, 0, content.Size()))
	return nil
}

func (p *Portal) open(ctx context.Context, id rings.ID) (store.Object, error) {
	return p.Ring3.Open(ctx, rings.Ref{Tenant: p.Tenant, Ring: rings.Public, ID: id})
}

// current returns every release, the newest first.
func (p *Portal) current(ctx context.Context) (report.Catalog, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.listed) < listingLife {
		return p.catalog, nil
	}
	objects, releases := map[rings.ID]*bundle.Package{}, []bundle.Package{}
	for id, err := range p.Ring3.List(ctx, p.Tenant, rings.Public) {
		release, known := p.objects[id]
		if err == nil && !known {
			release, err = p.describe(ctx, id)
		}
		if err != nil {
			return report.Catalog{}, err
		}
		if objects[id] = release; release != nil {
			releases = append(releases, *release)
		}
	}
	slices.SortStableFunc(releases, func(a, b bundle.Package) int { return strings.Compare(b.Created, a.Created) })
	if p.catalog.Key == "" {
		var err error
		if p.catalog.Key, err = p.Key(ctx); err != nil {
			p.Log.Warn("the catalog is shown without its key", safelog.Err(err))
		}
	}
	p.objects, p.listed, p.catalog.Releases, p.catalog.Total = objects, time.Now(), releases, len(releases)
	return p.catalog, nil
}
