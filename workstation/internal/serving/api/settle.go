package api

import (
	"net/http"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// carryOut runs every operation. Any that may change something may end someone's access,
// so its answer, even a failure, waits until no mount relies on an access that has ended.
func (s *Server) carryOut(w http.ResponseWriter, r *http.Request, operation *huma.Operation, next func(huma.Context)) (status int) {
	if !route.OnlyReads(operation.Method, operation.Path) {
		settle := sync.OnceFunc(s.Leases.Settle)
		defer settle()
		w = settledWriter{w, settle}
	}
	request := humago.NewContext(operation, r, w)
	next(request)
	return request.Status()
}

type settledWriter struct {
	http.ResponseWriter
	settle func()
}

func (w settledWriter) WriteHeader(status int) {
	w.settle()
	w.ResponseWriter.WriteHeader(status)
}

func (w settledWriter) Write(p []byte) (int, error) {
	w.settle()
	return w.ResponseWriter.Write(p)
}

// Unwrap serves [http.ResponseController].
func (w settledWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
