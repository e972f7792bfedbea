// Package captureapi is the routes of captures and studies: uploading, viewing, and reviewing what a gate holds.
package captureapi

import (
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/leases"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// Routes is what they need.
type Routes struct {
	*route.Kit
	Intake  *intake.Intake
	Keeper  *gate.Keeper
	Library *studies.Library
	Leases  *leases.Table
	Privacy *privacy.Office
	// Pending rings when a request has left work for the reconciler.
	Pending task.Bell

	// underWay holds the uploads that are being sent.
	underWay sync.Map
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	s.addStudyRoutes(operations)
	s.addLeaseRoute(operations)
	s.addUploadRoutes(operations)
	s.addCaptureRoutes(operations)
	s.addCustodyRoutes(operations)
	s.addImageRoutes(operations)
	s.addViewerRoutes(operations)
	s.addMeasureRoutes(operations)
	s.addHeldRoutes(operations)
	s.addQueueRoutes(operations)
	s.addCorrectionRoutes(operations)
}
