// Package privacyapi is the routes of patients, their consent and rights, destinations and retention.
package privacyapi

import (
	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// Routes is what they need.
type Routes struct {
	*route.Kit
	Privacy *privacy.Office
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	s.addPatientRoutes(operations)
	s.addIdentityRoutes(operations)
	s.addConsentRoutes(operations)
	s.addDestinationRoutes(operations)
	s.addRetentionRoutes(operations)
	s.addRightsRoutes(operations)
	s.addTraceRoutes(operations)
}
