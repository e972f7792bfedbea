package intake

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
)

const (
	// maxSealedBytes leaves room for the sealed format's overhead of 0.05%.
	maxSealedBytes = wire.MaxCaptureBytes + wire.MaxCaptureBytes/1000
	maxCallBytes   = 1 << 20
	stallTimeout   = time.Minute
)

var (
	errNotEdge = fault.New("not_an_edge", "the certificate is not that of an edge of this tenant", "call with an edge's certificate")
	errSize    = fault.New("bad_size", "the upload has no declared size, or one over the limit",
		"send Content-Length").With("limit in bytes", maxSealedBytes)
	errCall = fault.New("bad_call", "the request is malformed or too large", "check that the edge and the workstation run compatible releases")
)

// Handler serves the edges. It must sit behind TLS that verifies the certificates of clients.
func (in *Intake) Handler() http.Handler {
	routes := http.NewServeMux()
	forEdges := func(pattern string, serve func(call) (any, error)) {
		routes.Handle(pattern, in.answer(func(c call) (any, error) {
			if err := in.admitCaller(&c); err != nil {
				return nil, err
			}
			return serve(c)
		}))
	}
	routes.Handle("POST "+wire.EnrolPath, in.answer(in.enrol))
	forEdges("PUT "+wire.UploadPath+"{id}", in.upload)
	forEdges("POST "+wire.BatchPath, in.uploadBatch)
	forEdges("GET "+wire.UploadPath+"{id}", in.progress)
	forEdges("POST "+wire.EventsPath, in.recordEvents)
	forEdges("POST "+wire.HeldPath, in.holdings)
	forEdges("POST "+wire.OperatorPath, in.signInOperator)
	forEdges("POST "+wire.StandingPath, in.standing)
	forEdges("POST "+wire.DeskPatientsPath, in.deskPatients)
	forEdges("POST "+wire.CertificatePath, func(c call) (any, error) {
		return in.Devices.Renew(c.Context(), c.device.ID, c.TLS.PeerCertificates[0].PublicKey)
	})
	forEdges("POST "+wire.CheckPath, func(c call) (any, error) {
		refused, err := in.RefusedFrom(c.Context(), c.device.ID, mostRefusedShown)
		return wire.Checked{Time: time.Now().UTC(), IntakeKey: in.Secret.PublicKey(), Refused: refused}, err
	})
	return routes
}

// A call is a request, and the device that it was proved to come from.
type call struct {
	*http.Request
	device     pki.Identity
	devices    *devices.Board
	connection *http.ResponseController
}

// Read allows a slow body any time in all, but not a stalled one or a revoked device's.
func (c call) Read(p []byte) (int, error) {
	_ = c.connection.SetReadDeadline(time.Now().Add(stallTimeout))
	// Left in place, the deadline would cancel the request while we check a large capture.
	defer c.connection.SetReadDeadline(time.Time{}) //nolint:errcheck // A closed connection fails the next read.
	n, err := c.Body.Read(p)
	if c.devices.IsRevoked(c.device.ID) {
		return 0, devices.ErrRevoked
	}
	return n, err
}

func (c call) decode(into any) error {
	if json.NewDecoder(io.LimitReader(c, maxCallBytes)).Decode(into) != nil {
		return errCall
	}
	return nil
}

func (in *Intake) answer(serve func(call) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer, err := serve(call{Request: r, devices: in.Devices, connection: http.NewResponseController(w)})
		w.Header().Set("Content-Type", "application/json")
		if err != nil {
			if r.Context().Err() == nil {
				in.Log.Warn("a device's request was not granted", safelog.Err(err))
			}
			// Without it the server would wait, with no deadline, for the rest of the body.
			w.Header().Set("Connection", "close")
			w.WriteHeader(statusOf(err))
			answer = wire.Rejection{Code: fault.CodeOf(err)}
		}
		// If the answer is lost, the edge sends again and gets the same one.
		_ = json.NewEncoder(w).Encode(answer)
	}
}

func (in *Intake) admitCaller(c *call) (err error) {
	if c.device, err = pki.Peer(c.TLS); err != nil || c.device.Role != pki.RoleEdge {
		return errNotEdge
	}
	if c.device.Tenant != in.Site.Tenant {
		if c.Method == http.MethodPut || c.URL.Path == wire.BatchPath {
			return nil // the gate refuses it, and audits that
		}
		return errNotEdge
	}
	err = in.Devices.Admit(c.Context(), c.device.ID)
	if errors.Is(err, devices.ErrRevoked) {
		return in.refuse(c.Context(), policy.Actor{Kind: policy.ActorDevice, ID: c.device.ID}, err)
	}
	return err
}

func (in *Intake) upload(c call) (any, error) {
	offset, err := strconv.ParseInt(c.Header.Get(wire.OffsetHeader), 10, 64)
	if err != nil {
		offset = 0
	}
	if c.ContentLength < 0 || offset < 0 || c.ContentLength > maxSealedBytes-offset || c.ContentLength+offset == 0 {
		return nil, errSize
	}
	text, err := base64.StdEncoding.DecodeString(c.Header.Get(wire.ManifestHeader))
	if err != nil {
		return nil, wire.ErrManifest
	}
	manifest, err := wire.ParseManifest(text)
	if err != nil || manifest.Capture.ID.String() != c.PathValue("id") {
		return nil, wire.ErrManifest
	}
	run, _ := rings.ParseID(c.Header.Get(wire.RunHeader)) // an older edge names none
	receipt, err := in.Accept(c.Context(), Upload{Device: c.device, Manifest: manifest, Size: offset + c.ContentLength, Offset: offset, Body: c, Run: run})
	if err == nil {
		// A capture that was here already has not been read, and an edge that is
		// still sending would see a reset connection in place of its receipt.
		_, _ = io.Copy(io.Discard, c)
	}
	return receipt, err
}

func (in *Intake) uploadBatch(c call) (any, error) {
	batch, err := wire.ReadBatch(c)
	if err != nil {
		return nil, err
	}
	uploads := make([]Upload, len(batch.Captures))
	for i, capture := range batch.Captures {
		// One that cannot be read stays empty, and is turned down alone.
		manifest, _ := wire.ParseManifest(capture.Manifest)
		uploads[i] = Upload{Device: c.device, Manifest: manifest, Size: capture.Size, Body: io.LimitReader(c, capture.Size), Run: capture.Run}
	}
	if c.device.Tenant == in.Site.Tenant {
		for _, run := range batch.Ended {
			in.EndRun(run)
		}
	}
	receipt := wire.BatchReceipt{Version: wire.Version, Captures: []wire.BatchAnswer{}}
	var failure error
	for _, answer := range in.AcceptAll(c.Context(), uploads) {
		said := wire.BatchAnswer{Status: http.StatusOK, Receipt: answer.Receipt}
		if answer.Err != nil {
			said, failure = wire.BatchAnswer{Status: statusOf(answer.Err), Code: fault.CodeOf(answer.Err)}, answer.Err
		}
		receipt.Captures = append(receipt.Captures, said)
	}
	if failure != nil && c.Context().Err() == nil {
		in.Log.Warn("a device's request was not granted for a capture of its batch", safelog.Err(failure))
	}
	// An edge that is still sending would see a reset connection in place of its receipt.
	_, err = io.Copy(io.Discard, c)
	return receipt, err
}

func (in *Intake) progress(c call) (any, error) {
	id, err := rings.ParseID(c.PathValue("id"))
	if err != nil {
		return nil, errCall
	}
	// An upload that was cut may still be draining: its offset would be stale, and the rest sent in vain.
	if _, busy := in.uploading.Load(id); busy {
		return nil, errBusy
	}
	return wire.Progress{Offset: in.arrived(c.device.ID, id)}, nil
}

// statusOf gives 422 only where sending the same bytes again cannot succeed.
func statusOf(err error) int {
	_, refused := errors.AsType[*policy.Refusal](err)
	switch {
	case refused || errors.Is(err, errNotEdge), errors.Is(err, devices.ErrRevoked), errors.Is(err, devices.ErrToken), wire.DeskRefusal(fault.CodeOf(err)) != nil:
		return http.StatusForbidden
	case errors.Is(err, errBusy), errors.Is(err, errResume):
		return http.StatusConflict
	case errors.Is(err, sealed.ErrDamaged), errors.Is(err, sealed.ErrVersion), errors.Is(err, errSize),
		errors.Is(err, wire.ErrManifest), errors.Is(err, wire.ErrOtherWorkstation):
		return http.StatusUnprocessableEntity
	case errors.Is(err, store.ErrWrongSize), errors.Is(err, errCall), errors.Is(err, wire.ErrBatch), errors.Is(err, pki.ErrRequest):
		return http.StatusBadRequest
	}
	return http.StatusServiceUnavailable
}
