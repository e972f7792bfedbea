package api

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// frameTimeout frees the memory of a viewer that has stopped reading.
const frameTimeout = time.Minute

func (s *Server) addViewerRoutes(operations huma.API) {
	frames := route(http.MethodGet, "/v1/captures/{id}/frames", "get-frames", "Read all of a capture's frames, decoded, from the first to the last", orPatient(custodians))
	frames.Responses = map[string]*huma.Response{"200": {
		Description: "For each frame: the length of this JSON in four bytes, little-endian; the JSON; and the pixels.",
		Content:     map[string]*huma.MediaType{rawBytes: {Schema: operations.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[wire.Frame](), true, "")}},
	}}
	huma.Register(operations, frames, s.getFrames)
	huma.Register(operations, route(http.MethodGet, "/v1/captures/{id}/readings", "get-readings", "Read the samples in a window of a sensor's readings", orPatient(custodians)),
		func(ctx context.Context, in *object) (*reply[[]wire.Plot], error) {
			capture, err := s.seeCapture(ctx, in.ID)
			var plots []wire.Plot
			if err == nil {
				plots, err = s.Library.Plots(ctx, capture)
			}
			return replyOfContent(s, plots, err)
		})
}

func (s *Server) getFrames(ctx context.Context, in *object) (*huma.StreamResponse, error) {
	capture, err := s.seeCapture(ctx, in.ID)
	if err != nil {
		return nil, s.failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		r, w := humago.Unwrap(response)
		w.Header().Set("Content-Type", rawBytes)
		out := &frameWriter{w: w, isAdmitted: func() bool { return s.isAdmitted(ctx, subjectOfCapture(capture)) }}
		switch err := s.Library.WriteFrames(ctx, capture, out); {
		case err == nil:
		case out.started:
			panic(http.ErrAbortHandler) // unlogged, since the line would say where a viewer stopped
		default:
			writeProblem(w, r, s.contentFailure(err))
		}
	}}, nil
}

// A frameWriter sends each frame at once, for as long as the caller may have them.
type frameWriter struct {
	w          http.ResponseWriter
	isAdmitted func() bool
	started    bool
}

func (f *frameWriter) Write(frame []byte) (int, error) {
	if f.started && !f.isAdmitted() {
		return 0, access.ErrUnknown
	}
	f.started = true
	// Where neither is supported, the frame is sent all the same.
	control := http.NewResponseController(f.w)
	_ = control.SetWriteDeadline(time.Now().Add(frameTimeout))
	defer func() { _, _ = control.Flush(), control.SetWriteDeadline(time.Time{}) }()
	return f.w.Write(frame)
}

// contentFailure passes on what is wrong with a capture's own content.
func (s *Server) contentFailure(err error) *problem {
	switch {
	case errors.Is(err, dicom.ErrNoPixels):
		return problemOf(http.StatusNotFound, err)
	case errors.Is(err, gate.ErrBoxes):
		return problemOf(http.StatusUnprocessableEntity, err)
	case pixels.IsUndecodable(err), dicom.IsBadInput(err), ring1.IsLost(err), errors.Is(err, readings.ErrMalformed), errors.Is(err, gate.ErrNoScanner):
		return problemOf(http.StatusConflict, err)
	}
	return s.failure(err)
}

func replyOfContent[Body any](s *Server, body Body, err error) (*reply[Body], error) {
	if err != nil {
		return nil, s.contentFailure(err)
	}
	return &reply[Body]{body}, nil
}
