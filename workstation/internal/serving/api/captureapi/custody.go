package captureapi

import (
	"context"
	"io"
	"net/http"
	"strconv"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

func (s *Routes) addCustodyRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodPost, "/v1/assignments", "assign-captures",
		"Name the patient of captures that came without one", route.Custodians), s.assign)
	read := route.For(http.MethodGet, "/v1/recordings/{id}", "get-recording", "Read an evidence clip or a recording", route.Custodians)
	read.Responses = map[string]*huma.Response{"200": {
		Description: "WAV for audio, YUV4MPEG2 for video.", Content: map[string]*huma.MediaType{route.RawBytes: {}},
	}}
	huma.Register(operations, read, s.getRecording)
	huma.Register(operations, route.For(http.MethodDelete, "/v1/recordings/{id}", "destroy-recording",
		"Destroy an evidence clip or a recording before it expires", route.Custodians), s.destroyRecording)
}

func (s *Routes) assign(ctx context.Context, request *struct{ Body wire.Assignment }) (*struct{}, error) {
	if err := s.Intake.Assign(ctx, route.Actor(ctx), request.Body.Patient, request.Body.Captures); err != nil {
		return nil, s.Failure(err)
	}
	return &struct{}{}, nil
}

func (s *Routes) getRecording(ctx context.Context, request *route.Object) (*huma.StreamResponse, error) {
	content, err := s.Intake.OpenRecording(ctx, route.Actor(ctx), request.ID)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		defer content.Close()
		response.SetHeader("Content-Type", route.RawBytes)
		response.SetHeader("Content-Length", strconv.FormatInt(content.Size(), 10))
		if _, err := io.Copy(response.BodyWriter(), io.NewSectionReader(content, 0, content.Size())); err != nil {
			s.Log.Warn("a recording was not sent to its end", safelog.Err(err))
		}
	}}, nil
}

func (s *Routes) destroyRecording(ctx context.Context, request *route.Object) (*struct{}, error) {
	if err := s.Intake.DestroyRecording(ctx, route.Actor(ctx), request.ID); err != nil {
		return nil, s.Failure(err)
	}
	return &struct{}{}, nil
}
