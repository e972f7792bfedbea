package api

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
)

func (s *Server) addDeviceRoutes(operations huma.API) {
	huma.Register(operations, route(http.MethodGet, "/v1/devices", "list-devices",
		"List the edges, each with its latest heartbeat", staff), s.listDevices)
	invite := route(http.MethodPost, "/v1/enrolments", "create-enrolment", "Make a token with which one edge can enrol", admins)
	invite.DefaultStatus = http.StatusCreated
	huma.Register(operations, invite, s.inviteDevice)
	huma.Register(operations, route(http.MethodPost, "/v1/devices/{id}/revoke", "revoke-device",
		"Revoke an edge, at once and permanently", admins), s.revokeDevice)
}

func (s *Server) listDevices(context.Context, *struct{}) (*reply[[]wire.Device], error) {
	return &reply[[]wire.Device]{s.Devices.Devices()}, nil
}

func (s *Server) inviteDevice(ctx context.Context, request *struct{ Body wire.Invitation }) (*reply[wire.Enrolment], error) {
	enrolment, err := s.Devices.Invite(ctx, caller(ctx).actor(), request.Body.Device, time.Duration(request.Body.Seconds)*time.Second)
	if err != nil {
		return nil, s.failure(err)
	}
	return &reply[wire.Enrolment]{enrolment}, nil
}

func (s *Server) revokeDevice(ctx context.Context, request *object) (*struct{}, error) {
	if err := s.Devices.Revoke(ctx, caller(ctx).actor(), request.ID); err != nil {
		return nil, s.failure(err)
	}
	return &struct{}{}, nil
}
