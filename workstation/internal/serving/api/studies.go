package api

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

var errDownload = fault.New("download_off", "files are not given to a browser", "use the viewer or the mount; an admin can set access.allow_download")

func (s *Server) addStudyRoutes(operations huma.API) {
	readers := orPatient(custodians)
	answer(s, operations, route(http.MethodPost, "/v1/studies/search", "search-studies", "List the studies that the caller may see, the newest first", readers), s.worklist)
	answer(s, operations, route(http.MethodGet, "/v1/studies/{id}", "get-study", "Get a study with its series and instances", readers),
		func(ctx context.Context, in *object) (wire.Study, error) {
			if err := s.seeStudy(ctx, in.ID); err != nil {
				return wire.Study{}, err
			}
			return s.Library.Study(ctx, in.ID)
		})
	content := route(http.MethodGet, "/v1/captures/{id}/content", "get-content", "Read a capture as it arrived, whole or by Range", readers)
	content.Responses = map[string]*huma.Response{"200": {Description: "The file.", Content: map[string]*huma.MediaType{rawBytes: {}}}}
	huma.Register(operations, content, s.getContent)
	perform(s, operations, route(http.MethodGet, "/v1/captures/{id}/access", "check-access", "Say whether the caller may still read a capture", readers),
		func(ctx context.Context, in *object) error {
			_, err := s.seeCapture(ctx, in.ID)
			return err
		})

	answer(s, operations, route(http.MethodGet, "/v1/studies/{id}/declarations", "list-declarations", "List all that clinicians have recorded about a study, in order", custodians),
		func(ctx context.Context, in *object) ([]wire.Declared, error) {
			if err := s.seeStudy(ctx, in.ID); err != nil {
				return nil, err
			}
			return s.Library.Declarations(ctx, in.ID)
		})
	answer(s, operations, route(http.MethodPost, "/v1/studies/{id}/declarations", "declare",
		"Put a review state, an annotation, a measurement, a share or an opt-out on record", custodians), s.declare)
	answer(s, operations, route(http.MethodGet, "/v1/studies/{id}/shares", "list-shares", "List a study's share links, without their secrets", custodians),
		func(ctx context.Context, in *object) ([]wire.Share, error) {
			if _, err := s.Catalog.Study(ctx, in.ID); err != nil {
				return nil, err
			}
			return s.Access.Shares(ctx, in.ID)
		})
	answer(s, operations, route(http.MethodPost, "/v1/shares/open", "open-share", "Open a share link", custodians),
		func(ctx context.Context, in *posted[wire.Code]) (wire.Share, error) {
			return s.Access.OpenShare(ctx, principal(ctx), in.Body.Code)
		})
	perform(s, operations, route(http.MethodDelete, "/v1/shares/{id}", "revoke-share", "End a share link", custodians),
		func(ctx context.Context, in *object) error { return s.Access.RevokeShare(ctx, principal(ctx), in.ID) })
}

func (s *Server) worklist(ctx context.Context, in *posted[wire.WorklistQuery]) (wire.Worklist, error) {
	filter := principal(ctx).Filter()
	filter.Patient = cmp.Or(filter.Patient, in.Body.Patient)
	list, err := s.Library.Worklist(ctx, filter, in.Body)
	if err != nil {
		return list, err
	}
	listed := make([]rings.ID, len(list.Items))
	for i, item := range list.Items {
		listed[i] = item.Patient.ID
	}
	return list, s.seeListed(ctx, listed...)
}

// seeListed commits that the caller is shown these patients' identifiers.
func (s *Server) seeListed(ctx context.Context, listed ...rings.ID) error {
	subjects := make([]access.Subject, len(listed))
	for i, id := range listed {
		subjects[i].Patient = id
	}
	return s.Access.Saw(ctx, principal(ctx), "patient_found", subjects...)
}

func (s *Server) seeStudy(ctx context.Context, id rings.ID) error {
	subject, err := s.subjectOfStudy(ctx, id)
	if err != nil {
		return err
	}
	return s.see(ctx, subject)
}

// seeCapture audits the look at a capture's case, and returns the capture. Recordings have a route of their own.
func (s *Server) seeCapture(ctx context.Context, id rings.ID) (catalog.Capture, error) {
	capture, err := s.Catalog.Capture(ctx, id)
	if err == nil && capture.Expires > 0 {
		err = catalog.ErrNotFound
	}
	if capture.Reason == catalog.ReasonQuarantined {
		err = catalog.ErrQuarantined
	}
	if err != nil {
		return capture, err
	}
	return capture, s.see(ctx, subjectOfCapture(capture))
}

// mayDownload refuses, and audits, a browser's request for a file.
func (s *Server) mayDownload(ctx context.Context) error {
	if s.Access.MayDownload(principal(ctx)) {
		return nil
	}
	return s.deny(ctx, access.Subject{}, errDownload)
}

func (s *Server) getContent(ctx context.Context, in *object) (*huma.StreamResponse, error) {
	err := s.mayDownload(ctx)
	var capture catalog.Capture
	if err == nil {
		capture, err = s.seeCapture(ctx, in.ID)
	}
	var content ring1.Content
	if err == nil {
		content, err = s.Library.Open(ctx, capture)
	}
	if err != nil {
		return nil, s.failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		defer content.Close()
		r, w := humago.Unwrap(response)
		w.Header().Set("Content-Type", rawBytes)
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(s.whileAdmitted(ctx, subjectOfCapture(capture), content), 0, content.Size()))
	}}, nil
}

// whileAdmitted returns content that stops being readable soon after the caller's right to it ends.
func (s *Server) whileAdmitted(ctx context.Context, subject access.Subject, content io.ReaderAt) io.ReaderAt {
	return &watchedContent{ReaderAt: content, isAdmitted: func() bool { return s.isAdmitted(ctx, subject) }}
}

func (s *Server) isAdmitted(ctx context.Context, subject access.Subject) bool {
	return s.Access.IsStill(ctx, principal(ctx)) && s.Access.MayReach(ctx, principal(ctx), subject) == nil
}

type watchedContent struct {
	io.ReaderAt
	isAdmitted func() bool
	unchecked  atomic.Int64
}

func (c *watchedContent) ReadAt(p []byte, offset int64) (int, error) {
	const checkEvery = 4 << 20
	if c.unchecked.Add(int64(len(p))) > checkEvery {
		if !c.isAdmitted() {
			return 0, access.ErrUnknown
		}
		c.unchecked.Store(0)
	}
	return c.ReaderAt.ReadAt(p, offset)
}

func (s *Server) declare(ctx context.Context, in *postedTo[wire.Declaration]) (wire.Declared, error) {
	study, err := s.Catalog.Study(ctx, in.ID)
	if err == nil && in.Body.Share != nil {
		err = s.Access.CheckShare(ctx, principal(ctx), study, *in.Body.Share)
	}
	if err == nil {
		err = s.seeStudy(ctx, in.ID)
	}
	if err != nil {
		return wire.Declared{}, err
	}
	declared, err := s.Library.Declare(ctx, actorOf(ctx), in.ID, in.Body)
	if err == nil && declared.Share != nil {
		declared.Link, err = s.Access.Share(ctx, principal(ctx), study, declared)
	}
	return declared, err
}
