package intake

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/pki"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	// maxSealedBytes leaves room for the sealed format's overhead of 0.05%.
	maxSealedBytes = wire.MaxCaptureBytes + wire.MaxCaptureBytes/1000
	stallTimeout   = time.Minute
)

var (
	errNotEdge = fault.New("not_an_edge", "the certificate is not an edge's", "upload with an edge's certificate")
	errSize    = fault.New("bad_size", "the upload has no declared size, or one over the limit",
		"send Content-Length").With("limit in bytes", maxSealedBytes)
)

// Handler serves uploads. It must sit behind mutual TLS.
func (in *Intake) Handler() http.Handler {
	routes := http.NewServeMux()
	routes.HandleFunc("PUT "+wire.UploadPath+"{id}", func(w http.ResponseWriter, r *http.Request) {
		receipt, err := in.serve(w, r)
		w.Header().Set("Content-Type", "application/json")
		var answer any = receipt
		if err != nil {
			in.Log.Warn("upload not taken", safelog.Err(err))
			w.WriteHeader(statusOf(err))
			answer = wire.Rejection{Code: fault.CodeOf(err)}
		}
		// If the answer is lost, the edge sends again and gets the same one.
		_ = json.NewEncoder(w).Encode(answer)
	})
	return routes
}

func (in *Intake) serve(w http.ResponseWriter, r *http.Request) (wire.Receipt, error) {
	device, err := pki.Peer(r.TLS)
	if err != nil || device.Role != pki.RoleEdge {
		return wire.Receipt{}, errNotEdge
	}
	if r.ContentLength <= 0 || r.ContentLength > maxSealedBytes {
		return wire.Receipt{}, errSize
	}
	text, err := base64.StdEncoding.DecodeString(r.Header.Get(wire.ManifestHeader))
	if err != nil {
		return wire.Receipt{}, wire.ErrManifest
	}
	manifest, err := wire.ParseManifest(text)
	if err != nil || manifest.Capture.ID.String() != r.PathValue("id") {
		return wire.Receipt{}, wire.ErrManifest
	}
	body := &steadyBody{r.Body, http.NewResponseController(w)}
	receipt, err := in.Accept(r.Context(), Upload{device, manifest, r.ContentLength, body})
	if err == nil {
		// A capture that was here already has not been read, and an edge that is
		// still sending would see a reset connection in place of its receipt.
		_, _ = io.Copy(io.Discard, body)
	}
	return receipt, err
}

// statusOf gives 422 only where sending the same bytes again cannot succeed.
func statusOf(err error) int {
	_, refused := errors.AsType[*policy.Refusal](err)
	switch {
	case refused || errors.Is(err, errNotEdge):
		return http.StatusForbidden
	case errors.Is(err, sealed.ErrDamaged), errors.Is(err, sealed.ErrVersion), errors.Is(err, errSize),
		errors.Is(err, wire.ErrManifest), errors.Is(err, wire.ErrOtherWorkstation):
		return http.StatusUnprocessableEntity
	case errors.Is(err, errBusy):
		return http.StatusConflict
	case errors.Is(err, store.ErrWrongSize):
		return http.StatusBadRequest
	}
	return http.StatusServiceUnavailable
}

// steadyBody allows a slow upload any time in all, but not a stalled one.
type steadyBody struct {
	body       io.Reader
	connection *http.ResponseController
}

func (s *steadyBody) Read(p []byte) (int, error) {
	_ = s.connection.SetReadDeadline(time.Now().Add(stallTimeout))
	// Left in place, the deadline would cancel the request while we check a large capture.
	defer s.connection.SetReadDeadline(time.Time{}) //nolint:errcheck // A closed connection fails the next read.
	return s.body.Read(p)
}
