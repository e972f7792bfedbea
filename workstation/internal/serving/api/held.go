package api

import (
	"context"
	"image"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/hardware/devices"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

var errNoPatient = fault.New(wire.ReasonAwaitingPatient, "the capture has no patient yet", "name its patient first")

func (s *Server) addHeldRoutes(operations huma.API) {
	huma.Register(operations, route(http.MethodPost, "/v1/captures/{id}/masks", "preview-masks",
		"Say what the gate would paint black if a capture were approved with these boxes; nothing changes", custodians), withBoxes(s, s.Keeper.Preview))
	perform(s, operations, route(http.MethodPost, "/v1/captures/{id}/reject", "reject-capture", "Keep a held capture or image in Ring 1 permanently", custodians), s.reject)
	huma.Register(operations, route(http.MethodPost, "/v1/captures/{id}/device-profile", "save-device-profile",
		"Have these boxes masked on every image of this size from the same model of scanner, which then needs no review", custodians),
		withBoxes(s, func(ctx context.Context, capture catalog.Capture, boxes []image.Rectangle) (wire.DeviceProfile, error) {
			return s.Keeper.SaveProfile(ctx, actorOf(ctx), capture, boxes)
		}))
	answer(s, operations, route(http.MethodGet, "/v1/devices/profiles", "list-device-profiles", "List the device profiles that reviewers have saved", staff),
		func(ctx context.Context, _ *nothing) ([]wire.DeviceProfile, error) {
			return s.Keeper.SavedProfiles(ctx)
		})
	perform(s, operations, route(http.MethodDelete, "/v1/devices/profiles/{id}", "remove-device-profile", "Remove a saved device profile", admins),
		func(ctx context.Context, in *object) error { return s.Keeper.RemoveProfile(ctx, actorOf(ctx), in.ID) })
	answer(s, operations, route(http.MethodGet, "/v1/status/uid-conflicts", "count-uid-conflicts",
		"Count the captures that share a SOP instance UID with another whose content differs", staff),
		func(ctx context.Context, _ *nothing) (wire.CaptureCount, error) {
			count, err := s.Catalog.UIDConflicts(ctx)
			return wire.CaptureCount{Captures: int(count)}, err
		})
}

// withBoxes makes the handler of a route that takes a reviewer's boxes on a capture.
func withBoxes[Body any](s *Server, handle func(context.Context, catalog.Capture, []image.Rectangle) (Body, error),
) func(context.Context, *postedTo[wire.Drawn]) (*reply[Body], error) {
	return func(ctx context.Context, in *postedTo[wire.Drawn]) (*reply[Body], error) {
		boxes, err := parseBoxes(in.Body.Masks)
		if err != nil {
			return nil, err
		}
		capture, err := s.seeCapture(ctx, in.ID)
		if err != nil {
			return nil, s.failure(err)
		}
		body, err := handle(ctx, capture, boxes)
		return replyOfContent(s, body, err)
	}
}

func parseBoxes(texts []string) (boxes []image.Rectangle, _ error) {
	for _, text := range texts {
		box, err := devices.ParseBox(text)
		if err != nil {
			return nil, problemOf(http.StatusUnprocessableEntity, err)
		}
		boxes = append(boxes, box)
	}
	return boxes, nil
}

func (s *Server) reject(ctx context.Context, in *object) error {
	capture, err := s.Catalog.Capture(ctx, in.ID)
	if err == nil && capture.Unassigned {
		err = errNoPatient // naming one would send it to the gate again
	}
	if err != nil {
		return err
	}
	event := s.Site.Event(audit.TypeAction, "review_reject", actorOf(ctx), s.Catalog.Ref(rings.Local, in.ID))
	event.Patient = capture.Patient
	return s.Catalog.Reject(ctx, in.ID, event)
}
