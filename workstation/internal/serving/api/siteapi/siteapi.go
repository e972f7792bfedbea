// Package siteapi is the routes of the site's equipment: edge devices, root keys, the event feed and webhooks.
package siteapi

import (
	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
)

// Routes is what they need.
type Routes struct {
	*route.Kit
	Devices *devices.Board
	Hooks   *feed.Hooks
	Keys    Keys
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	s.addDeviceRoutes(operations)
	s.addKeyRoutes(operations)
	s.addFeedRoutes(operations)
}
