package captureapi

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
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// frameTimeout frees the memory of a viewer that has stopped reading.
const frameTimeout = time.Minute

func (s *Routes) addViewerRoutes(operations huma.API) {
	frames := route.For(http.MethodGet, "/v1/captures/{id}/frames", "get-frames", "Read all of a capture's frames, decoded, from the first to the last", route.OrPatient(route.Custodians))
	frames.Responses = map[string]*huma.Response{"200": {
		Description: "For each frame: the length of this JSON in four bytes, little-endian; the JSON; and the pixels.",
		Content:     map[string]*huma.MediaType{route.RawBytes: {Schema: operations.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[wire.Frame](), true, "")}},
	}}
	huma.Register(operations, frames, s.getFrames)
	addReading(s, operations, "readings", "Read the samples in a window of a sensor's readings", s.Library.Plots)
	addReading(s, operations, "document", "Read a report, a PDF, a waveform or a presentation state, in a form that runs nothing", s.Library.Document)
	addReading(s, operations, "attributes", "List a capture's attributes as text", s.Library.Attributes)
}

// addReading adds a route that reads a capture for the viewer.
func addReading[Body any](s *Routes, operations huma.API, name, summary string, read func(context.Context, catalog.Capture) (Body, error)) {
	huma.Register(operations, route.For(http.MethodGet, "/v1/captures/{id}/"+name, "get-"+name, summary, route.OrPatient(route.Custodians)),
		func(ctx context.Context, in *route.Object) (*route.Reply[Body], error) {
			capture, err := s.SeeCapture(ctx, in.ID)
			var body Body
			if err == nil {
				body, err = read(ctx, capture)
			}
			return replyOfContent(s, body, err)
		})
}

func (s *Routes) getFrames(ctx context.Context, in *route.Object) (*huma.StreamResponse, error) {
	capture, err := s.SeeCapture(ctx, in.ID)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		r, w := humago.Unwrap(response)
		w.Header().Set("Content-Type", route.RawBytes)
		out := &frameWriter{w: w, isAdmitted: func() bool { return s.IsAdmitted(ctx, route.SubjectOfCapture(capture)) }}
		switch err := s.Library.WriteFrames(ctx, capture, out); {
		case err == nil:
		case out.started:
			panic(http.ErrAbortHandler) // unlogged, since the line would say where a viewer stopped
		default:
			route.WriteProblem(w, r, s.contentFailure(err))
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
func (s *Routes) contentFailure(err error) *route.Problem {
	switch {
	case errors.Is(err, dicom.ErrNoPixels):
		return route.ProblemOf(http.StatusNotFound, err)
	case errors.Is(err, gate.ErrBoxes):
		return route.ProblemOf(http.StatusUnprocessableEntity, err)
	case pixels.IsUndecodable(err), dicom.IsBadInput(err), ring1.IsLost(err), errors.Is(err, readings.ErrMalformed), errors.Is(err, gate.ErrNoScanner):
		return route.ProblemOf(http.StatusConflict, err)
	}
	return s.Failure(err)
}

func replyOfContent[Body any](s *Routes, body Body, err error) (*route.Reply[Body], error) {
	if err != nil {
		return nil, s.contentFailure(err)
	}
	return &route.Reply[Body]{Body: body}, nil
}
