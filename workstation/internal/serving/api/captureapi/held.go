package captureapi

import (
	"context"
	"image"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/hardware/devices"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// ErrNoPatient reports a held capture that has no patient yet.
var ErrNoPatient = fault.New(wire.ReasonAwaitingPatient, "the capture has no patient yet", "name its patient first")

func (s *Routes) addHeldRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodPost, "/v1/captures/{id}/masks", "preview-masks",
		"Say what the gate would paint black if a capture were approved with these boxes; nothing changes", route.Custodians), withBoxes(s, s.Keeper.Preview))
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/captures/{id}/reject", "reject-capture", "Keep a held capture or image in Ring 1 permanently", route.Custodians), s.reject)
	huma.Register(operations, route.For(http.MethodGet, "/v1/captures/{id}/face", "preview-face",
		"Draw the surface of a capture's series, as it is and with its face removed; this is PHI, and is audited", route.Custodians), s.previewFace)
	route.Perform(s.Kit, operations, route.Accepted(route.For(http.MethodPost, "/v1/captures/{id}/face", "decide-face",
		"Decide once for all of a capture's series that is held for its face", route.Custodians)), s.decideFace)
	huma.Register(operations, route.For(http.MethodPost, "/v1/captures/{id}/device-profile", "save-device-profile",
		"Have these boxes masked on every image of this size from the same model of scanner, which then needs no review", route.Custodians),
		withBoxes(s, func(ctx context.Context, capture catalog.Capture, boxes []image.Rectangle) (wire.DeviceProfile, error) {
			return s.Keeper.SaveProfile(ctx, route.Actor(ctx), capture, boxes)
		}))
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/devices/profiles", "list-device-profiles", "List the device profiles that reviewers have saved", route.Staff),
		func(ctx context.Context, _ *route.Nothing) ([]wire.DeviceProfile, error) {
			return s.Keeper.SavedProfiles(ctx)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/devices/profiles/{id}", "remove-device-profile", "Remove a saved device profile", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Keeper.RemoveProfile(ctx, route.Actor(ctx), in.ID)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/status/uid-conflicts", "count-uid-conflicts",
		"Count the captures that share a SOP instance UID with another whose content differs", route.Staff),
		func(ctx context.Context, _ *route.Nothing) (wire.CaptureCount, error) {
			count, err := s.Catalog.UIDConflicts(ctx)
			return wire.CaptureCount{Captures: int(count)}, err
		})
}

// withBoxes makes the handler of a route that takes a reviewer's boxes on a capture.
func withBoxes[Body any](s *Routes, handle func(context.Context, catalog.Capture, []image.Rectangle) (Body, error),
) func(context.Context, *route.PostedTo[wire.Drawn]) (*route.Reply[Body], error) {
	return func(ctx context.Context, in *route.PostedTo[wire.Drawn]) (*route.Reply[Body], error) {
		boxes, err := parseBoxes(in.Body.Masks)
		if err != nil {
			return nil, err
		}
		capture, err := s.SeeCapture(ctx, in.ID)
		if err != nil {
			return nil, s.Failure(err)
		}
		body, err := handle(ctx, capture, boxes)
		return replyOfContent(s, body, err)
	}
}

func parseBoxes(texts []string) (boxes []image.Rectangle, _ error) {
	for _, text := range texts {
		box, err := devices.ParseBox(text)
		if err != nil {
			return nil, route.ProblemOf(http.StatusUnprocessableEntity, err)
		}
		boxes = append(boxes, box)
	}
	return boxes, nil
}

func (s *Routes) reject(ctx context.Context, in *route.Object) error {
	return s.decide(ctx, wire.ReviewReject, in.ID, nil)
}

func (s *Routes) previewFace(ctx context.Context, in *route.Object) (*route.Reply[wire.FacePreview], error) {
	capture, err := s.SeeCapture(ctx, in.ID)
	if err != nil {
		return nil, s.Failure(err)
	}
	preview, err := s.Keeper.PreviewFace(ctx, capture)
	return replyOfContent(s, preview, err)
}

func (s *Routes) decideFace(ctx context.Context, in *route.PostedTo[wire.FaceDecision]) error {
	capture, err := s.Catalog.Capture(ctx, in.ID)
	if err == nil {
		err = s.Reach(ctx, route.SubjectOfCapture(capture))
	}
	if err == nil {
		err = s.Keeper.DecideFace(ctx, route.Actor(ctx), capture, in.Body)
	}
	if err == nil {
		s.Pending.Ring()
	}
	return err
}
