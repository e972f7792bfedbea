// Package api is the workstation's HTTP API and its overview page. Paths and
// errors hold ids, codes and counts alone. A body that holds PHI is audited first.
package api

import (
	"net/http"
	"reflect"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/devices"
	"github.com/ringfence/ringfence/workstation/internal/gate"
	"github.com/ringfence/ringfence/workstation/internal/intake"
	"github.com/ringfence/ringfence/workstation/internal/privacy"
)

const maxBodyBytes = 16 << 10

// A Server answers for one tenant.
type Server struct {
	Site     audit.Source
	Catalog  *catalog.Catalog
	Devices  *devices.Board
	Intake   *intake.Intake
	Keeper   *gate.Keeper
	Signer   *audit.Signer
	Accounts []Account
	// Pending rings when a request has left work for the reconciler.
	Pending task.Bell
	Log     *safelog.Logger

	Privacy    *privacy.Office
	Trail      Trail
	Keys       Keys
	Publishing Publishing

	signInLinks, sessions passes
}

// Handler returns the routes.
func (s *Server) Handler() http.Handler {
	config := huma.DefaultConfig("Ringfence", "1")
	config.OpenAPIPath = "/v1/openapi"
	// The docs page loads scripts from outside, and the hooks add a field to every body.
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil
	config.RejectUnknownQueryParameters = true
	config.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[rings.ID](), reflect.TypeFor[string]())
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{bearerScheme: {Type: "http", Scheme: "bearer"}}

	routes := http.NewServeMux()
	operations := humago.New(routes, config)
	operations.UseMiddleware(s.authorize(operations))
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
	s.addPage(operations, routes)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; frame-ancestors 'none'")
		routes.ServeHTTP(w, r)
	})
}

// A reply is a response with a JSON body.
type reply[Body any] struct{ Body Body }

// An object is a request that names one.
type object struct {
	ID rings.ID `path:"id"`
}
