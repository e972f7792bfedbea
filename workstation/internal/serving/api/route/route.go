// Package route is what the API's routes are written with: who may call one, what it takes and gives,
// the audit of a look at a patient, and the answer to an error.
package route

import (
	"context"
	"io"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// A Kit is what every route of one tenant has at hand.
type Kit struct {
	Site    audit.Source
	Catalog *catalog.Catalog
	Access  *access.Control
	Log     *safelog.Logger
	// Statuses lists the errors that are the caller's to mend. Any other is a fault of ours.
	Statuses []Status
}

// Answer registers an operation that gives JSON.
func Answer[In, Body any](k *Kit, operations huma.API, operation huma.Operation, handle func(context.Context, *In) (Body, error)) {
	huma.Register(operations, operation, func(ctx context.Context, in *In) (*Reply[Body], error) {
		body, err := handle(ctx, in)
		if err != nil {
			return nil, k.Failure(err)
		}
		return &Reply[Body]{body}, nil
	})
}

// Perform registers an operation that gives no content.
func Perform[In any](k *Kit, operations huma.API, operation huma.Operation, handle func(context.Context, *In) error) {
	huma.Register(operations, operation, func(ctx context.Context, in *In) (*struct{}, error) {
		if err := handle(ctx, in); err != nil {
			return nil, k.Failure(err)
		}
		return &struct{}{}, nil
	})
}

// A Download is a file that is written as it is sent. Its name holds ids alone.
type Download struct {
	ContentType, Name string
	Write             func(io.Writer) error
}

// Send registers an operation that gives a file of one of these types.
func Send[In any](k *Kit, operations huma.API, operation huma.Operation, types []string, handle func(context.Context, *In) (Download, error)) {
	content := map[string]*huma.MediaType{}
	for _, name := range types {
		content[name] = &huma.MediaType{}
	}
	operation.Responses = map[string]*huma.Response{"200": {Description: "The file.", Content: content}}
	huma.Register(operations, operation, func(ctx context.Context, in *In) (*huma.StreamResponse, error) {
		file, err := handle(ctx, in)
		if err != nil {
			return nil, k.Failure(err)
		}
		return &huma.StreamResponse{Body: func(response huma.Context) {
			response.SetHeader("Content-Type", file.ContentType)
			if file.Name != "" {
				response.SetHeader("Content-Disposition", `attachment; filename="`+file.Name+`"`)
			}
			if err := file.Write(response.BodyWriter()); err != nil {
				k.Log.Warn("a file was not sent to its end", safelog.Err(err))
				panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
			}
		}}, nil
	})
}

// Posted is a request with a JSON body.
type Posted[Body any] struct{ Body Body }

// PostedTo is a request with a JSON body about one object.
type PostedTo[Body any] struct {
	ID   rings.ID `path:"id"`
	Body Body
}

// Nothing is a request without input.
type Nothing = struct{}

// A Reply is a response with a JSON body.
type Reply[Body any] struct{ Body Body }

// An Object is a request that names one.
type Object struct {
	ID rings.ID `path:"id"`
}

// A PageQuery asks for one page of a list.
type PageQuery struct {
	After rings.ID `query:"after" doc:"The last id of the page before."`
	Limit int      `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

// RawBytes is the type of content that is sent as it is stored.
const RawBytes = "application/octet-stream"
