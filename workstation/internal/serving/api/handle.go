package api

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// answer registers an operation that gives JSON.
func answer[In, Body any](s *Server, operations huma.API, operation huma.Operation, handle func(context.Context, *In) (Body, error)) {
	huma.Register(operations, operation, func(ctx context.Context, in *In) (*reply[Body], error) {
		body, err := handle(ctx, in)
		if err != nil {
			return nil, s.failure(err)
		}
		return &reply[Body]{body}, nil
	})
}

// perform registers an operation that gives no content.
func perform[In any](s *Server, operations huma.API, operation huma.Operation, handle func(context.Context, *In) error) {
	huma.Register(operations, operation, func(ctx context.Context, in *In) (*struct{}, error) {
		if err := handle(ctx, in); err != nil {
			return nil, s.failure(err)
		}
		return &struct{}{}, nil
	})
}

// A download is a file that is written as it is sent. Its name holds ids alone.
type download struct {
	contentType, name string
	write             func(io.Writer) error
}

// send registers an operation that gives a file of one of these types.
func send[In any](s *Server, operations huma.API, operation huma.Operation, types []string, handle func(context.Context, *In) (download, error)) {
	content := map[string]*huma.MediaType{}
	for _, name := range types {
		content[name] = &huma.MediaType{}
	}
	operation.Responses = map[string]*huma.Response{"200": {Description: "The file.", Content: content}}
	huma.Register(operations, operation, func(ctx context.Context, in *In) (*huma.StreamResponse, error) {
		file, err := handle(ctx, in)
		if err != nil {
			return nil, s.failure(err)
		}
		return &huma.StreamResponse{Body: func(response huma.Context) {
			response.SetHeader("Content-Type", file.contentType)
			if file.name != "" {
				response.SetHeader("Content-Disposition", `attachment; filename="`+file.name+`"`)
			}
			if err := file.write(response.BodyWriter()); err != nil {
				s.Log.Warn("a file was not sent to its end", safelog.Err(err))
				panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
			}
		}}, nil
	})
}

// A posted request is a JSON body.
type posted[Body any] struct{ Body Body }

// A postedTo request is a JSON body about one object.
type postedTo[Body any] struct {
	ID   rings.ID `path:"id"`
	Body Body
}

type nothing = struct{}

func actorOf(ctx context.Context) policy.Actor { return caller(ctx).actor() }

// accepted marks an operation whose work goes on after its answer.
func accepted(operation huma.Operation) huma.Operation {
	operation.DefaultStatus = http.StatusAccepted
	return operation
}

// taking raises an operation's limit on the size of its body.
func taking(maxBytes int64, operation huma.Operation) huma.Operation {
	operation.MaxBodyBytes, operation.BodyReadTimeout = maxBytes, 5*time.Minute
	return operation
}
