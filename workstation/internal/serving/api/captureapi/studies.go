package captureapi

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/platform/httpserve"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

func (s *Routes) addStudyRoutes(operations huma.API) {
	readers := route.OrPatient(route.Custodians)
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/studies/search", "search-studies", "List or search the studies that the caller may see", readers), s.worklist)
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/studies/{id}", "get-study", "Get a study with its series and instances", readers),
		func(ctx context.Context, in *route.Object) (wire.Study, error) {
			if err := s.SeeStudy(ctx, in.ID); err != nil {
				return wire.Study{}, err
			}
			return s.Library.Study(ctx, in.ID)
		})
	content := route.For(http.MethodGet, "/v1/captures/{id}/content", "get-content", "Read a capture as it arrived, whole or by Range", readers)
	content.Responses = map[string]*huma.Response{"200": {Description: "The file.", Content: map[string]*huma.MediaType{route.RawBytes: {}}}}
	huma.Register(operations, content, s.getContent)
	route.Perform(s.Kit, operations, route.For(http.MethodGet, "/v1/captures/{id}/access", "check-access", "Say whether the caller may still read a capture", readers),
		func(ctx context.Context, in *route.Object) error {
			_, err := s.SeeCapture(ctx, in.ID)
			return err
		})

	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/studies/{id}/declarations", "list-declarations", "List all that clinicians have recorded about a study, in order", route.Custodians),
		func(ctx context.Context, in *route.Object) ([]wire.Declared, error) {
			if err := s.SeeStudy(ctx, in.ID); err != nil {
				return nil, err
			}
			return s.Library.Declarations(ctx, in.ID)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/studies/{id}/declarations", "declare",
		"Put a review state, an annotation, a measurement, a share or an opt-out on record", route.Custodians), s.declare)
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/studies/{id}/shares", "list-shares", "List a study's share links, without their secrets", route.Custodians),
		func(ctx context.Context, in *route.Object) ([]wire.Share, error) {
			if _, err := s.Catalog.Study(ctx, in.ID); err != nil {
				return nil, err
			}
			return s.Access.Shares(ctx, in.ID)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/shares/open", "open-share", "Open a share link", route.Custodians),
		func(ctx context.Context, in *route.Posted[wire.Code]) (wire.Share, error) {
			return s.Access.OpenShare(ctx, route.Principal(ctx), in.Body.Code)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/shares/{id}", "revoke-share", "End a share link", route.Custodians),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.RevokeShare(ctx, route.Principal(ctx), in.ID)
		})
}

func (s *Routes) worklist(ctx context.Context, in *route.Posted[wire.WorklistQuery]) (wire.Worklist, error) {
	filter := route.Principal(ctx).Filter()
	filter.Patient = cmp.Or(filter.Patient, in.Body.Patient)
	if in.Body.Text != "" {
		if err := s.Searched(ctx); err != nil {
			return wire.Worklist{}, err
		}
	}
	list, err := s.Library.Worklist(ctx, filter, in.Body)
	if err != nil {
		return list, err
	}
	listed := make([]rings.ID, len(list.Items))
	for i, item := range list.Items {
		listed[i] = item.Patient.ID
	}
	return list, s.SeeListed(ctx, listed...)
}

func (s *Routes) getContent(ctx context.Context, in *route.Object) (*huma.StreamResponse, error) {
	err := s.MayDownload(ctx)
	var capture catalog.Capture
	if err == nil {
		capture, err = s.SeeCapture(ctx, in.ID)
	}
	var content ring1.Content
	if err == nil {
		content, err = s.Library.Open(ctx, capture)
	}
	if err != nil {
		return nil, s.Failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		defer content.Close()
		r, w := humago.Unwrap(response)
		w.Header().Set("Content-Type", route.RawBytes)
		http.ServeContent(httpserve.InPieces(w, r), r, "", time.Time{}, io.NewSectionReader(s.WhileAdmitted(ctx, route.SubjectOfCapture(capture), content), 0, content.Size()))
	}}, nil
}

func (s *Routes) declare(ctx context.Context, in *route.PostedTo[wire.Declaration]) (wire.Declared, error) {
	study, err := s.Catalog.Study(ctx, in.ID)
	if err == nil && in.Body.Share != nil {
		err = s.Access.CheckShare(ctx, route.Principal(ctx), study, *in.Body.Share)
	}
	if err == nil {
		err = s.SeeStudy(ctx, in.ID)
	}
	if err != nil {
		return wire.Declared{}, err
	}
	declared, err := s.Library.Declare(ctx, route.Actor(ctx), in.ID, in.Body)
	if err == nil && declared.Share != nil {
		declared.Link, err = s.Access.Share(ctx, route.Principal(ctx), study, declared)
	}
	return declared, err
}
