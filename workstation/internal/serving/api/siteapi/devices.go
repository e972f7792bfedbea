package siteapi

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

func (s *Routes) addDeviceRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodGet, "/v1/devices", "list-devices",
		"List the edges, each with its latest heartbeat", route.Staff), s.listDevices)
	invite := route.For(http.MethodPost, "/v1/enrolments", "create-enrolment", "Make a token with which one edge can enrol", route.Admins)
	invite.DefaultStatus = http.StatusCreated
	huma.Register(operations, invite, s.inviteDevice)
	huma.Register(operations, route.For(http.MethodPost, "/v1/devices/{id}/revoke", "revoke-device",
		"Revoke an edge, at once and permanently", route.Admins), s.revokeDevice)
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/session/desk-codes", "create-desk-code",
		"Make a code with which the caller signs in at an edge's desk, once", route.Custodians), func(ctx context.Context, _ *route.Nothing) (wire.DeskCode, error) {
		return s.Access.DeskCode(ctx, route.Principal(ctx))
	})
}

func (s *Routes) listDevices(context.Context, *struct{}) (*route.Reply[[]wire.Device], error) {
	return &route.Reply[[]wire.Device]{Body: s.Devices.Devices()}, nil
}

func (s *Routes) inviteDevice(ctx context.Context, request *struct{ Body wire.Invitation }) (*route.Reply[wire.Enrolment], error) {
	enrolment, err := s.Devices.Invite(ctx, route.Actor(ctx), request.Body.Device, time.Duration(request.Body.Seconds)*time.Second)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[wire.Enrolment]{Body: enrolment}, nil
}

func (s *Routes) revokeDevice(ctx context.Context, request *route.Object) (*struct{}, error) {
	if err := s.Devices.Revoke(ctx, route.Actor(ctx), request.ID); err != nil {
		return nil, s.Failure(err)
	}
	return &struct{}{}, nil
}
