package recordapi

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/captureapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

type accepted[Body any] struct {
	Location string `header:"Location"`
	Body     Body
}

func statusPath(kind string, id rings.ID) string {
	return "/v1/" + kind + "/" + id.String() + "/status"
}

// accept adds a route that takes something in, and whose answer says where its status is.
func accept[In, Body any](s *Routes, operations huma.API, described huma.Operation, handle func(context.Context, *In) (Body, string, error)) {
	huma.Register(operations, route.Ingesting(route.Accepted(described)), func(ctx context.Context, in *In) (*accepted[Body], error) {
		body, location, err := handle(ctx, in)
		if err != nil {
			return nil, s.Failure(err)
		}
		return &accepted[Body]{location, body}, nil
	})
}

// receive stores an upload's content as a capture with the upload's id, so that the gate's events name what the product knows.
func (s *Routes) receive(ctx context.Context, upload records.Upload, content captureapi.Stream) error {
	id := upload.Row.ID
	if _, busy := s.underWay.LoadOrStore(id, true); busy {
		return captureapi.ErrUploaded
	}
	defer s.underWay.Delete(id)
	if row, err := s.Catalog.Records.Entry(ctx, id); err != nil || !row.Capture.IsZero() {
		return cmp.Or[error](err, captureapi.ErrUploaded)
	}
	scan := rings.Code("clean")
	if s.Intake.Scanner == "" {
		if scan = "not_scanned"; upload.Policy.NeedsScan {
			return records.ErrNoScanner
		}
	}
	// An attempt that was cut short after its capture was stored has left one with this id.
	delivery := intake.Delivery{ID: id, Kind: wire.KindPhoto, Optics: upload.Image.Optics, Patient: upload.Row.Patient, Body: content.Reader, MaxBytes: upload.MaxBytes()}
	if _, err := s.Catalog.Capture(ctx, id); !errors.Is(err, catalog.ErrNotFound) {
		delivery.ID = rings.ID{}
	}
	if upload.Row.Kind == recordrows.File {
		delivery.Kind = wire.KindReport
	}
	delivery.Admit = func(content ring1.Content) error {
		return upload.Examine(ctx, io.NewSectionReader(content, 0, content.Size()))
	}
	received, err := s.Receive(ctx, delivery)
	if err != nil {
		return err
	}
	if received.Quarantined {
		scan = "infected"
	}
	return s.book().Arrived(context.WithoutCancel(ctx), route.Actor(ctx), upload, received.Capture, scan)
}

// captureOf returns an upload's content, unless finding the upload has failed.
func (s *Routes) captureOf(ctx context.Context, upload records.Upload, finding error) (catalog.Capture, error) {
	if finding != nil || upload.Row.Capture.IsZero() {
		return catalog.Capture{}, cmp.Or[error](finding, records.ErrNoContent)
	}
	capture, gone, err := s.book().Capture(ctx, upload.Owner, upload.Row.Capture)
	if err == nil && gone != "" {
		err = catalog.ErrNotFound
	}
	return capture, cmp.Or(err, route.Withheld(capture))
}

func (s *Routes) download(ctx context.Context, upload records.Upload, finding error) (route.Download, error) {
	capture, err := s.captureOf(ctx, upload, finding)
	if err == nil {
		err = s.MayDownload(ctx)
	}
	if err != nil {
		return route.Download{}, err
	}
	content, err := s.Library.Open(ctx, capture)
	return route.Download{ContentType: route.RawBytes, Name: upload.Row.ID.String(), Write: func(w io.Writer) error {
		defer content.Close()
		_, err := io.Copy(w, io.NewSectionReader(s.WhileAdmitted(ctx, access.Subject{Patient: capture.Patient}, content), 0, content.Size()))
		return err
	}}, err
}
