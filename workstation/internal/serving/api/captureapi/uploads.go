package captureapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	// UploadLife is how long an upload waits for its content.
	UploadLife = 24 * time.Hour
	// Statuses are kept for longer than an upload may wait.
	statusLife = 30 * 24 * time.Hour
	pollPause  = 2 * time.Second
	waitStep   = 50 * time.Millisecond
)

// ErrUploaded reports content that is sent twice.
var ErrUploaded = fault.New("already_uploaded", "this upload has had its content, or is having it", "read its status, or start another upload")

var errForWhom = fault.New("patient_needed", "an upload of the kind image is checked against its patient", "give patient, or another kind")

type statusReply struct {
	Location string `header:"Location"`
	Body     wire.UploadStatus
}

// A StatusQuery asks how far something has come.
type StatusQuery struct {
	ID      rings.ID `path:"id"`
	Wait    bool     `query:"wait" doc:"Answer when the status is terminal, or at the timeout."`
	Timeout int      `query:"timeout_ms" minimum:"1" maximum:"30000" default:"30000"`
}

// A Stream is a request's body, left unread.
type Stream struct{ Reader io.Reader }

// Resolve implements [huma.Resolver].
func (s *Stream) Resolve(request huma.Context) []error {
	s.Reader = request.BodyReader()
	return nil
}

// TakingFile describes an operation whose body is a [Stream].
func TakingFile(maxBytes int64, operation huma.Operation) huma.Operation {
	operation.MaxBodyBytes, operation.RequestBody = maxBytes, &huma.RequestBody{Content: map[string]*huma.MediaType{route.RawBytes: {}}}
	return operation
}

type contentRequest struct {
	route.Object
	Stream
}

func (s *Routes) addUploadRoutes(operations huma.API) {
	huma.Register(operations, route.Ingesting(route.Accepted(route.For(http.MethodPost, "/v1/uploads", "start-upload", "Say what is about to be sent", route.Custodians))),
		func(ctx context.Context, in *route.Posted[wire.UploadOrder]) (*statusReply, error) {
			return s.statusReply(ctx)(s.startUpload(ctx, in.Body))
		})
	put := route.Accepted(route.For(http.MethodPut, "/v1/uploads/{id}/content", "send-upload", "Send the file; it is on stable storage when this answers", route.Custodians))
	huma.Register(operations, route.Ingesting(TakingFile(intake.MaxReceived, put)), func(ctx context.Context, in *contentRequest) (*statusReply, error) {
		upload, duplicate, err := s.sendUpload(ctx, in)
		reply, err := s.statusReply(ctx)(upload, err)
		if err == nil {
			reply.Body.Duplicate = duplicate
		}
		return reply, err
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/uploads/{id}/status", "get-upload-status", "Say how far an upload has come, or wait for its end", route.Custodians), s.awaitUpload)
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/captures/{id}/quarantine", "lift-quarantine", "Say that the virus scanner was wrong about a capture", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Intake.LiftQuarantine(ctx, route.Actor(ctx), in.ID)
		})
}

func (s *Routes) statusReply(ctx context.Context) func(catalog.Upload, error) (*statusReply, error) {
	return func(upload catalog.Upload, err error) (*statusReply, error) {
		reply := &statusReply{Location: "/v1/uploads/" + upload.ID.String() + "/status"}
		if err == nil {
			reply.Body, err = s.StatusOf(ctx, upload)
		}
		if err != nil {
			return nil, s.Failure(err)
		}
		return reply, nil
	}
}

func (s *Routes) startUpload(ctx context.Context, order wire.UploadOrder) (catalog.Upload, error) {
	upload := catalog.Upload{ID: rings.NewID(), Account: route.Principal(ctx).Account, Patient: order.Patient, Kind: order.Kind, Optics: order.Optics, Updated: catalog.Now()}
	if order.Kind == wire.KindImage && order.Patient.IsZero() {
		return upload, route.ProblemOf(http.StatusUnprocessableEntity, errForWhom)
	}
	if !order.Patient.IsZero() {
		if _, err := s.Privacy.Consent.Patients.Patient(ctx, order.Patient); err != nil {
			return upload, err
		}
		if err := s.Reach(ctx, access.Subject{Patient: order.Patient}); err != nil {
			return upload, err
		}
	}
	return upload, s.Catalog.SaveUpload(ctx, upload, time.Now().Add(-statusLife))
}

// ownUpload does not tell another account's upload from none.
func (s *Routes) ownUpload(ctx context.Context, id rings.ID) (catalog.Upload, error) {
	upload, err := s.Catalog.Upload(ctx, id)
	if err == nil && upload.Account != route.Principal(ctx).Account {
		err = catalog.ErrNotFound
	}
	return upload, err
}

func (s *Routes) sendUpload(ctx context.Context, in *contentRequest) (_ catalog.Upload, duplicate bool, _ error) {
	if _, busy := s.underWay.LoadOrStore(in.ID, true); busy {
		return catalog.Upload{}, false, ErrUploaded
	}
	defer s.underWay.Delete(in.ID)
	upload, err := s.ownUpload(ctx, in.ID)
	switch {
	case err != nil:
		return upload, false, err
	case !upload.Capture.IsZero():
		return upload, false, ErrUploaded
	case time.Since(upload.Updated.Time) > UploadLife:
		return upload, false, catalog.ErrNotFound
	}
	received, err := s.Receive(ctx, intake.Delivery{Kind: upload.Kind, Optics: upload.Optics, Patient: upload.Patient, Body: in.Reader})
	if err != nil {
		return upload, false, err
	}
	upload.Capture, upload.Updated = received.Capture, catalog.Now()
	return upload, received.Duplicate, s.Catalog.SaveUpload(context.WithoutCancel(ctx), upload, time.Now().Add(-statusLife))
}

// Receive takes a file in. A clinician who brings a new patient is assigned to them; sending a file for a known one gives no right to it.
func (s *Routes) Receive(ctx context.Context, delivery intake.Delivery) (intake.Received, error) {
	p := route.Principal(ctx)
	delivery.Actor = p.Actor()
	received, err := s.Intake.Receive(ctx, delivery)
	if err == nil && !received.NewPatient.IsZero() && !p.Filter().Clinician.IsZero() {
		err = s.Access.Assign(ctx, p.Actor(), p.Account, received.NewPatient)
	}
	return received, err
}

func (s *Routes) awaitUpload(ctx context.Context, in *StatusQuery) (wire.UploadStatus, error) {
	return in.Await(ctx, func() (wire.UploadStatus, error) {
		upload, err := s.ownUpload(ctx, in.ID)
		if err != nil {
			return wire.UploadStatus{}, err
		}
		return s.StatusOf(ctx, upload)
	})
}

// Await returns the status, if need be once it is terminal or the time is up.
func (q *StatusQuery) Await(ctx context.Context, look func() (wire.UploadStatus, error)) (wire.UploadStatus, error) {
	deadline := time.Now().Add(time.Duration(q.Timeout) * time.Millisecond)
	for {
		status, err := look()
		if err != nil || status.Terminal || !q.Wait || time.Now().After(deadline) || !task.Sleep(ctx, min(waitStep, time.Until(deadline))) {
			return status, err
		}
	}
}

// Stage fills in what follows from a status and its stage, which is one of stages.
func (s *Routes) Stage(status *wire.UploadStatus, stages ...rings.Code) {
	if s.Intake.Scanner == "" {
		stages = slices.DeleteFunc(stages, func(stage rings.Code) bool { return stage == "virus_scanning" })
	}
	at := max(0, slices.Index(stages, status.Stage))
	status.StagesCompleted, status.StagesRemaining, status.Progress = stages[:at], stages[at:len(stages)-1], 100*at/(len(stages)-1)
	if status.Terminal = status.Status != "pending" && status.Status != "processing"; !status.Terminal {
		status.NextPollMillis = int(pollPause.Milliseconds())
	}
}

// StatusOf says how far an upload has come.
func (s *Routes) StatusOf(ctx context.Context, upload catalog.Upload) (wire.UploadStatus, error) {
	status := wire.UploadStatus{ResourceType: "upload", ID: upload.ID, Capture: upload.Capture, Updated: upload.Updated.Time, Correlation: audit.RequestOf(ctx).Correlation}
	capture, err := s.Catalog.Capture(ctx, upload.Capture)
	switch status.Stage = "deidentifying"; {
	case upload.Capture.IsZero() && time.Since(upload.Updated.Time) <= UploadLife:
		status.Status, status.Stage, status.ContentPath = "pending", "uploading", "/v1/uploads/"+upload.ID.String()+"/content"
	case errors.Is(err, catalog.ErrNotFound):
		status.Status, status.Stage = "cancelled", "uploading"
	case err != nil:
		return status, err
	case capture.State == catalog.StatePending:
		status.Status = "processing"
	case capture.State == catalog.StateRing2:
		status.Status, status.Stage = "processed", "complete"
	case capture.Reason == catalog.ReasonQuarantined:
		status.Status, status.Stage = "quarantined", "virus_scanning"
	default:
		status.Status = map[rings.Code]rings.Code{catalog.StateHeld: "held", catalog.StateRefused: "failed"}[capture.State]
	}
	s.Stage(&status, "uploading", "virus_scanning", "storing", "deidentifying", "complete")
	status.Error = capture.Shown(gate.Explain).Reason
	s.Catalog.NameAttribute(ctx, capture.ID, status.Error)
	return status, nil
}
