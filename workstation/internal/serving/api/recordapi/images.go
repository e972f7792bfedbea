package recordapi

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/captureapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

type derivativeOfImage struct {
	ID   rings.ID   `path:"id"`
	Name rings.Code `path:"name" doc:"thumbnail, web, or a name from the product's image policy."`
}

type imageContent struct {
	route.Object
	captureapi.Stream
}

func imagePath(id rings.ID) string { return "/v1/images/" + id.String() }

func (s *Routes) addImageRoutes(operations huma.API) {
	accept(s, operations, operation(http.MethodPost, "/v1/images:initiate", "start-image", "Announce a photo for a case or a patient"), s.startImage)
	accept(s, operations, captureapi.TakingFile(records.MaxFileBytes, operation(http.MethodPut, "/v1/images/{id}/content", "send-image", "Send the photo; it is on stable storage when this answers")),
		func(ctx context.Context, in *imageContent) (status wire.UploadStatus, _ string, _ error) {
			upload, err := s.book().Upload(ctx, in.ID, recordrows.Image)
			if err == nil && upload.Row.Capture.IsZero() && time.Since(upload.Row.Created.Time) > captureapi.UploadLife {
				err = catalog.ErrNotFound
			}
			if err == nil {
				err = s.receive(ctx, upload, in.Stream)
			}
			if err == nil {
				_, status, err = s.imageStatus(ctx, in.ID)
			}
			return status, statusPath("images", in.ID), err
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/images/{id}/status", "get-image-status", "Say how far a photo has come, or wait for its end"),
		func(ctx context.Context, in *captureapi.StatusQuery) (wire.UploadStatus, error) {
			return in.Await(ctx, func() (status wire.UploadStatus, err error) {
				_, status, err = s.imageStatus(ctx, in.ID)
				return status, err
			})
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/images/{id}", "describe-image", "Describe a photo, and say where it and its smaller copies are"), s.describeImage)
	route.Send(s.Kit, operations, operation(http.MethodGet, "/v1/images/{id}/content", "get-image-content", "Get a photo as it was sent"), []string{route.RawBytes},
		func(ctx context.Context, in *route.Object) (route.Download, error) {
			upload, err := s.book().Upload(ctx, in.ID, recordrows.Image)
			return s.download(ctx, upload, err)
		})
	route.Send(s.Kit, operations, operation(http.MethodGet, "/v1/images/{id}/derivatives/{name}", "get-image-derivative", "Get a smaller JPEG of a photo, without its EXIF"),
		[]string{"image/jpeg"}, s.derive)
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/images/{id}/measures", "get-image-measures", "Measure a photo's lesion; for research, and no diagnosis"),
		func(ctx context.Context, in *route.Object) (wire.Measurements, error) {
			upload, err := s.book().Upload(ctx, in.ID, recordrows.Image)
			capture, err := s.captureOf(ctx, upload, err)
			if err != nil {
				return wire.Measurements{}, err
			}
			return s.Keeper.Measure(ctx, capture)
		})
}

func (s *Routes) startImage(ctx context.Context, in *route.Posted[wire.ImageOrder]) (start wire.ImageStart, location string, err error) {
	var at recordrows.Entry
	switch order := in.Body; {
	case order.Case.IsZero() == order.Patient.IsZero():
		err = wire.Invalid("case_id", "or patient_id is needed, and not both")
	case order.Case.IsZero():
		at, err = s.startOf(ctx, order.Patient, order.Product)
	default:
		if at, err = s.namedCase(ctx, order.Case); err == nil {
			err = s.admit(ctx, at, false)
		}
	}
	if err == nil {
		start.ID, err = s.book().AddImage(ctx, route.Actor(ctx), at, in.Body)
	}
	start.UploadURL, start.StatusURL = imagePath(start.ID)+"/content", statusPath("images", start.ID)
	return start, start.StatusURL, err
}

func (s *Routes) imageStatus(ctx context.Context, id rings.ID) (upload records.Upload, status wire.UploadStatus, err error) {
	if upload, err = s.book().Upload(ctx, id, recordrows.Image); err != nil {
		return upload, status, err
	}
	sent := catalog.Upload{ID: id, Capture: upload.Row.Capture, Updated: upload.Row.Updated}
	if _, gone, err := s.book().Capture(ctx, upload.Owner, sent.Capture); err != nil {
		return upload, status, err
	} else if gone != "" && !sent.Capture.IsZero() {
		sent.Capture = rings.NewID() // one that has gone to another patient reads as one that is destroyed
	}
	status, err = s.StatusOf(ctx, sent)
	if status.ResourceType, status.Capture = "image", (rings.ID{}); status.ContentPath != "" {
		status.ContentPath = imagePath(id) + "/content"
	}
	return upload, status, err
}

func derivativesOf(upload records.Upload) []wire.Derivative {
	return append(slices.Clone(upload.Policy.Derivatives), wire.Derivative{Name: "thumbnail"}, wire.Derivative{Name: "web"})
}

func (s *Routes) describeImage(ctx context.Context, in *route.Object) (wire.RecordImage, error) {
	upload, status, err := s.imageStatus(ctx, in.ID)
	shown := wire.RecordImage{Entry: upload.Head, ImageFacts: upload.Image, Status: status.Status}
	if status.Error != nil {
		shown.Error = status.Error.Code
	}
	if !slices.Contains([]rings.Code{"pending", "cancelled", "quarantined"}, status.Status) {
		shown.ContentURL, shown.Derivatives = imagePath(in.ID)+"/content", map[string]string{}
		for _, d := range derivativesOf(upload) {
			shown.Derivatives[string(d.Name)] = imagePath(in.ID) + "/derivatives/" + string(d.Name)
		}
	}
	return shown, err
}

func (s *Routes) derive(ctx context.Context, in *derivativeOfImage) (route.Download, error) {
	upload, err := s.book().Upload(ctx, in.ID, recordrows.Image)
	capture, err := s.captureOf(ctx, upload, err)
	known := derivativesOf(upload)
	i := slices.IndexFunc(known, func(d wire.Derivative) bool { return d.Name == in.Name })
	if err != nil || i < 0 {
		return route.Download{}, cmp.Or[error](err, route.ProblemOf(http.StatusNotFound, gate.ErrNoDerivative))
	}
	file, err := s.Keeper.Derive(ctx, capture, in.Name, known[i].Side)
	return route.Download{ContentType: "image/jpeg", Write: func(w io.Writer) error {
		_, err := w.Write(file)
		return err
	}}, err
}
