package api

import (
	"context"
	"io"
	"net/http"
	"strconv"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

const rawBytes = "application/octet-stream"

func (s *Server) addCustodyRoutes(operations huma.API) {
	huma.Register(operations, route(http.MethodPost, "/v1/assignments", "assign-captures",
		"Name the patient of captures that came without one", custodians), s.assign)
	read := route(http.MethodGet, "/v1/recordings/{id}", "get-recording", "Read an evidence clip or a recording", custodians)
	read.Responses = map[string]*huma.Response{"200": {
		Description: "WAV for audio, YUV4MPEG2 for video.", Content: map[string]*huma.MediaType{rawBytes: {}},
	}}
	huma.Register(operations, read, s.getRecording)
	huma.Register(operations, route(http.MethodDelete, "/v1/recordings/{id}", "destroy-recording",
		"Destroy an evidence clip or a recording before it expires", custodians), s.destroyRecording)
}

func (s *Server) assign(ctx context.Context, request *struct{ Body wire.Assignment }) (*struct{}, error) {
	if err := s.Intake.Assign(ctx, caller(ctx).actor(), request.Body.Patient, request.Body.Captures); err != nil {
		return nil, s.failure(err)
	}
	return &struct{}{}, nil
}

func (s *Server) getRecording(ctx context.Context, request *object) (*huma.StreamResponse, error) {
	content, err := s.Intake.OpenRecording(ctx, caller(ctx).actor(), request.ID)
	if err != nil {
		return nil, s.failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		defer content.Close()
		response.SetHeader("Content-Type", rawBytes)
		response.SetHeader("Content-Length", strconv.FormatInt(content.Size(), 10))
		if _, err := io.Copy(response.BodyWriter(), io.NewSectionReader(content, 0, content.Size())); err != nil {
			s.Log.Warn("a recording was not sent to its end", safelog.Err(err))
		}
	}}, nil
}

func (s *Server) destroyRecording(ctx context.Context, request *object) (*struct{}, error) {
	if err := s.Intake.DestroyRecording(ctx, caller(ctx).actor(), request.ID); err != nil {
		return nil, s.failure(err)
	}
	return &struct{}{}, nil
}
