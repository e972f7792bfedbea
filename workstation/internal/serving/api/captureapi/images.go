package captureapi

import (
	"context"
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

func (s *Routes) addImageRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodGet, "/v1/captures/{id}/trace", "get-trace",
		"List what de-identification did to a capture, and why", route.Staff), s.getTrace)
	huma.Register(operations, route.For(http.MethodGet, "/v1/captures/{id}/image", "get-image",
		"Say whether a capture's image or maps are held, and why", route.Staff), s.getImage)
	huma.Register(operations, route.For(http.MethodGet, "/v1/held-images", "list-held-images",
		"List the images that stay in Ring 1 although their de-identified record is in Ring 2, by capture id", route.Staff), s.listHeldImages)
	huma.Register(operations, route.For(http.MethodGet, "/v1/captures/{id}/derivatives/{name}", "get-derivative",
		"Get a smaller JPEG of a capture's image, unmasked; this is PHI, and is audited", route.OrPatient(route.Custodians)), s.getDerivative)
	review := route.For(http.MethodPost, "/v1/captures/{id}/review", "review-capture",
		"Send a held capture or image to its gate again, with masks and a reviewer's approval", route.Custodians)
	review.DefaultStatus = http.StatusAccepted
	huma.Register(operations, review, s.review)
}

type traceQuery struct {
	ID     rings.ID `path:"id"`
	Reason string   `query:"reason" doc:"Only decisions with this reason code."`
	Action string   `query:"action" doc:"Only decisions with this action."`
}

func (s *Routes) getTrace(ctx context.Context, query *traceQuery) (*route.Reply[wire.Trace], error) {
	filter := deid.Filter{Reason: query.Reason, Action: query.Action}
	if err := filter.Validate(); err != nil {
		return nil, route.ProblemOf(http.StatusUnprocessableEntity, err)
	}
	trace, err := s.Catalog.LatestTrace(ctx, query.ID)
	if err == nil {
		var capture catalog.Capture
		if capture, err = s.Catalog.Capture(ctx, query.ID); err == nil {
			err = s.Access.Saw(ctx, route.Principal(ctx), "trace", route.SubjectOfCapture(capture))
		}
	}
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[wire.Trace]{Body: trace.Shown(filter)}, nil
}

func (s *Routes) heldImageOf(ctx context.Context, row catalog.Image) wire.HeldImage {
	if row.Held == "" {
		return wire.HeldImage{Capture: row.Capture}
	}
	held := new(gate.Explain(row.Held))
	s.Catalog.NameAttribute(ctx, row.Capture, held)
	return wire.HeldImage{Capture: row.Capture, Held: held}
}

func (s *Routes) getImage(ctx context.Context, request *route.Object) (*route.Reply[wire.HeldImage], error) {
	if _, err := s.Catalog.Capture(ctx, request.ID); err != nil {
		return nil, s.Failure(err)
	}
	row, err := s.Catalog.Image(ctx, request.ID)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[wire.HeldImage]{Body: s.heldImageOf(ctx, row)}, nil
}

func (s *Routes) listHeldImages(ctx context.Context, query *route.PageQuery) (*route.Reply[[]wire.HeldImage], error) {
	rows, err := s.Catalog.HeldImages(ctx, query.After, query.Limit)
	if err != nil {
		return nil, s.Failure(err)
	}
	images := make([]wire.HeldImage, len(rows))
	for i, row := range rows {
		images[i] = s.heldImageOf(ctx, row)
	}
	return &route.Reply[[]wire.HeldImage]{Body: images}, nil
}

type derivativeQuery struct {
	ID   rings.ID   `path:"id"`
	Name rings.Code `path:"name" doc:"thumbnail, web, or a name from the tenant's profile."`
}

type jpegReply struct {
	ContentType string `header:"Content-Type"`
	Body        []byte
}

func (s *Routes) getDerivative(ctx context.Context, query *derivativeQuery) (*jpegReply, error) {
	capture, err := s.SeeCapture(ctx, query.ID)
	if err != nil {
		return nil, s.Failure(err)
	}
	file, err := s.Keeper.Derive(ctx, capture, query.Name, 0)
	switch {
	case errors.Is(err, gate.ErrNoDerivative), errors.Is(err, dicom.ErrNoPixels):
		return nil, route.ProblemOf(http.StatusNotFound, err)
	case pixels.IsUndecodable(err):
		return nil, route.ProblemOf(http.StatusConflict, err)
	case err != nil:
		return nil, s.Failure(err)
	}
	return &jpegReply{"image/jpeg", file}, nil
}

type reviewRequest struct {
	ID   rings.ID `path:"id"`
	Body struct {
		Release bool     `json:"release" doc:"The reviewer's approval for the image to go to Ring 2, with these masks and those that are found. Otherwise the gate only tries again."`
		Masks   []string `json:"masks,omitempty" maxItems:"256" doc:"Boxes to paint black, each as x,y,width,height in pixels of the upright image."`
	}
}

func (s *Routes) review(ctx context.Context, request *reviewRequest) (*struct{}, error) {
	decision := wire.ReviewRetry
	if request.Body.Release {
		decision = wire.ReviewRelease
	}
	masks, err := parseBoxes(request.Body.Masks)
	if err != nil {
		return nil, err
	}
	if err := s.decide(ctx, decision, request.ID, masks); err != nil {
		return nil, s.Failure(err)
	}
	return &struct{}{}, nil
}
