// Package accountapi is the routes of signing in, accounts, and who cares for which patient.
package accountapi

import (
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// Routes is what they need.
type Routes struct {
	*route.Kit
	// Scopes returns those that the API's routes need, once all are added.
	Scopes func() []string
	// ServesOHIF has the pages offer it.
	ServesOHIF bool
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API, mux *http.ServeMux) {
	s.addSessionRoutes(operations, mux)
	s.addAccountRoutes(operations)
	s.addBrowserRoutes(operations)
	s.addPasskeyRoutes(operations)
	s.addNoticeRoutes(operations)
}
