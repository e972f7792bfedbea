// Package api is the workstation's HTTP API and its overview page. Paths and
// errors hold ids, codes and counts alone. A body that holds PHI is audited first.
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
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/pages"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const maxBodyBytes = 16 << 10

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
	// Pending rings when a request has left work for the reconciler.
	Pending task.Bell
	Log     *safelog.Logger

	// Health, if set, adds the routes that need no account.
	Health func(*http.ServeMux)

	Privacy    *privacy.Office
	Trail      Trail
	Keys       Keys
	Publishing Publishing

	// scopes are those that the routes need.
	scopes []string
	// underWay holds the idempotency keys and the uploads that are being answered.
	underWay sync.Map
}

// Handler returns the routes.
func (s *Server) Handler() http.Handler {
	config := huma.DefaultConfig("Ringfence", "1")
	config.OpenAPIPath = "/v1/openapi"
	// The docs page loads scripts from outside, and the hooks add a field to every body.
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil
	config.RejectUnknownQueryParameters = true
	config.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[rings.ID](), reflect.TypeFor[string]())
	flow := &huma.OAuthFlow{TokenURL: tokenPath, Scopes: map[string]string{}}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{
		bearerScheme: {Type: "http", Scheme: "bearer", Description: "Each route lists the roles that it admits."},
		cookieScheme: {Type: "apiKey", In: "cookie", Name: sessionCookie},
		clientScheme: {Type: "oauth2", Flows: &huma.OAuthFlows{ClientCredentials: flow}, Description: "A client needs one of the roles too."},
	}
	config.Transformers = append(config.Transformers, correlate)
	config.OnAddOperation = append(config.OnAddOperation, func(_ *huma.OpenAPI, operation *huma.Operation) {
		for _, way := range operation.Security {
			for _, scope := range way[clientScheme] {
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
	s.addSessionRoutes(operations, routes)
	s.addAccountRoutes(operations)
	s.addStudyRoutes(operations)
	s.addUploadRoutes(operations)
	s.addFeedRoutes(operations)
	s.addDICOMweb(operations)
	s.addCaptureRoutes(operations)
	s.addCustodyRoutes(operations)
	s.addDeviceRoutes(operations)
	s.addImageRoutes(operations)
	s.addReleaseRoutes(operations)
	s.addAuditRoutes(operations)
	s.addPatientRoutes(operations)
	s.addConsentRoutes(operations)
	s.addDestinationRoutes(operations)
	s.addRetentionRoutes(operations)
	s.addRightsRoutes(operations)
	s.addKeyRoutes(operations)
	s.addViewerRoutes(operations)
	s.addHeldRoutes(operations)
	pages.Add(routes)
	if s.Health != nil {
		s.Health(routes)
	}
	s.scopes = slices.Sorted(maps.Keys(flow.Scopes))
	sameSite := http.NewCrossOriginProtection()
	sameSite.SetDenyHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.refuse(w, r, errCSRF) }))
	return withHeaders(sameSite.Handler(routes))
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

// A reply is a response with a JSON body.
type reply[Body any] struct{ Body Body }

// An object is a request that names one.
type object struct {
	ID rings.ID `path:"id"`
}
