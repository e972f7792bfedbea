// Package api puts the workstation's HTTP API together, and admits each request. The routes are in
// the packages below, by subject, and are written with package route.
//
// Paths and errors hold ids, codes and counts alone. A body that holds PHI is audited first.
package api

import (
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/governing/recordings"
	"github.com/ringfence/ringfence/workstation/internal/pages"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/accountapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/auditapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/captureapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/dicomwebapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/privacyapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/recordapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/recordingapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/releaseapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/siteapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/serving/leases"
	"github.com/ringfence/ringfence/workstation/internal/serving/ohif"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// A Server answers for one tenant.
type Server struct {
	Site    audit.Source
	Catalog *catalog.Catalog
	Devices *devices.Board
	Intake  *intake.Intake
	Keeper  *gate.Keeper
	Signer  *audit.Signer
	Access  *access.Control
	Hooks   *feed.Hooks
	Library *studies.Library
	Leases  leases.Table
	// Pending rings when a request has left work for the reconciler.
	Pending task.Bell
	Log     *safelog.Logger

	// Origins are the sites whose pages may call DICOMweb, and OHIF the copy that is served, if any.
	Origins dicomwebapi.Origins
	OHIF    *ohif.Copy

	// Health, if set, adds the routes that need no account.
	Health func(*http.ServeMux)

	Privacy    *privacy.Office
	Recordings *recordings.Desk
	Trail      auditapi.Trail
	Keys       siteapi.Keys
	Publishing releaseapi.Publishing

	kit     *route.Kit
	records *recordapi.Routes
	// underWay holds the idempotency keys that are being answered.
	underWay sync.Map
}

// Handler returns the routes.
func (s *Server) Handler() http.Handler {
	s.kit = &route.Kit{Site: s.Site, Catalog: s.Catalog, Access: s.Access, Log: s.Log, Statuses: statuses}
	config := huma.DefaultConfig("Ringfence", "1")
	config.OpenAPIPath = "/v1/openapi"
	// The docs page loads scripts from outside, and the hooks add a field to every body.
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil
	config.RejectUnknownQueryParameters = true
	config.Formats = map[string]huma.Format{"application/json": route.JSON, "json": route.JSON}
	config.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[rings.ID](), reflect.TypeFor[string]())
	flow := &huma.OAuthFlow{TokenURL: accountapi.TokenPath, Scopes: map[string]string{
		wire.ScopeCrossProduct: "A product's client may read the cases of the others.", wire.ScopeMergeReview: "It may review, merge and unmerge patients.",
	}}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{
		route.BearerScheme: {Type: "http", Scheme: "bearer", Description: "Each route lists the roles that it admits."},
		route.CookieScheme: {Type: "apiKey", In: "cookie", Name: route.SessionCookie},
		route.ClientScheme: {Type: "oauth2", Flows: &huma.OAuthFlows{ClientCredentials: flow}, Description: "A client needs one of the roles too."},
	}
	config.Transformers = append(config.Transformers, route.Correlate)
	config.OnAddOperation = append(config.OnAddOperation, func(_ *huma.OpenAPI, operation *huma.Operation) {
		for _, way := range operation.Security {
			for _, scope := range way[route.ClientScheme] {
				flow.Scopes[scope] = "The routes that list it."
			}
		}
		if takesKey(operation) && len(operation.Security) > 1 {
			operation.Parameters = append(operation.Parameters, &huma.Param{
				Name: idempotencyHeader, In: "header", Schema: &huma.Schema{Type: huma.TypeString},
				Description: "The same request with the same key, within a day, gets the first answer and is not carried out again.",
			})
		}
	})

	routes := http.NewServeMux()
	operations := humago.New(routes, config)
	operations.UseMiddleware(s.authorize)
	s.addRoutes(operations, routes, func() []string { return slices.Sorted(maps.Keys(flow.Scopes)) })
	pages.Add(routes)
	if s.OHIF != nil {
		s.OHIF.Add(routes, s.admitToViewer)
	}
	if s.Health != nil {
		s.Health(routes)
	}
	sameSite := http.NewCrossOriginProtection()
	sameSite.SetDenyHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.kit.Refuse(w, r, errCSRF) }))
	return withHeaders(s.Origins.Admit(routes, sameSite.Handler(routes)))
}

func (s *Server) addRoutes(operations huma.API, mux *http.ServeMux, scopes func() []string) {
	captures := &captureapi.Routes{Kit: s.kit, Intake: s.Intake, Keeper: s.Keeper, Library: s.Library, Leases: &s.Leases, Privacy: s.Privacy, Pending: s.Pending}
	(&accountapi.Routes{Kit: s.kit, Scopes: scopes, ServesOHIF: s.OHIF != nil}).Add(operations, mux)
	captures.Add(operations)
	s.records = &recordapi.Routes{Routes: captures}
	s.records.Add(operations)
	(&dicomwebapi.Routes{Kit: s.kit, Intake: s.Intake, Library: s.Library, Privacy: s.Privacy, Receive: captures.Receive, ServesViewer: s.OHIF != nil}).Add(operations)
	(&privacyapi.Routes{Kit: s.kit, Privacy: s.Privacy}).Add(operations)
	(&recordingapi.Routes{Kit: s.kit, Desk: s.Recordings}).Add(operations)
	(&releaseapi.Routes{Kit: s.kit, Publishing: s.Publishing}).Add(operations)
	(&auditapi.Routes{Kit: s.kit, Trail: s.Trail}).Add(operations)
	(&siteapi.Routes{Kit: s.kit, Devices: s.Devices, Hooks: s.Hooks, Keys: s.Keys}).Add(operations)
}

const correlationHeader = "X-Correlation-Id"

// withHeaders sets what every answer has, and gives the request its correlation id.
func withHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Only a UUID or an id is taken from the client, since this goes into logs and events.
		sent := r.Header.Get(correlationHeader)
		correlation, err := rings.ParseID(strings.ReplaceAll(sent, "-", ""))
		if err != nil || correlation.IsZero() || len(sent) > 36 {
			correlation = rings.NewID()
			sent = correlation.String()
		}
		w.Header().Set(correlationHeader, sent)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; frame-ancestors 'none'")
		next.ServeHTTP(w, r.WithContext(audit.WithRequest(r.Context(), audit.Request{Correlation: correlation})))
	})
}
