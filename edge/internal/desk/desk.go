// Package desk is the edge's own HTTP API: cameras upload and stream to it, and
// operators open sessions and govern zones. No answer repeats what was sent.
package desk

import (
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/edge/internal/ambient"
	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// The roles of an [Account].
const (
	RoleOperator rings.Code = "operator" // a person, who may do everything
	RoleCamera   rings.Code = "camera"   // a camera or a microphone, which may only send
)

const (
	// stallTimeout is also the longest that a part of a frame or of a sound waits in Ring 0.
	stallTimeout = 10 * time.Second
)

var (
	errSignIn   = fault.New("unauthenticated", "the request has no valid token", "send the header Authorization: Bearer TOKEN")
	errRole     = fault.New("role_forbidden", "only an operator may do this", "use a named operator's token")
	errRoute    = fault.New("no_such_route", "the edge has no such route", "compare the method and the path with docs/reference/edge.md")
	errCut      = fault.New("upload_cut", "the upload was cut, or stalled for 10 seconds", "send it again")
	errInternal = fault.New("internal_error", "the edge could not answer", "try again; its log has the cause")
)

// An Account is one person or one camera.
type Account struct {
	// ID stands for the account in the audit log.
	ID          rings.ID   `toml:"id"`
	Name        string     `toml:"name"`
	Role        rings.Code `toml:"role"`
	TokenSHA256 string     `toml:"token_sha256"`
	// CaptureType and MMPerPixel hold for each of its photos that does not say otherwise.
	CaptureType string  `toml:"capture_type,omitempty"`
	MMPerPixel  float64 `toml:"mm_per_pixel,omitzero"`
}

// OpticsOf returns what an account declares of its photos.
func OpticsOf(a Account) wire.Optics {
	return wire.Optics{CaptureType: wire.CaptureType(a.CaptureType), MMPerPixel: a.MMPerPixel}
}

// A Desk answers for one edge.
type Desk struct {
	Accounts []Account
	Spool    *spool.Spool
	Room     *session.Room
	Zones    *ambient.Zones
	Journal  *journal.Journal
	Log      *safelog.Logger
}

// A call is a request, and who made it.
type call struct {
	*http.Request
	actor      policy.Actor
	connection *http.ResponseController
}

// Read reads the body, which may be slow but must not stall.
func (c call) Read(p []byte) (int, error) {
	_ = c.connection.SetReadDeadline(time.Now().Add(stallTimeout)) // if it fails, so does the read
	n, err := c.Body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		return n, errCut
	}
	// Left in place, the deadline would cancel a request that waits for Ring 0.
	_ = c.connection.SetReadDeadline(time.Time{})
	return n, err
}

func decode[T any](c call) (body T, err error) {
	err = wire.DecodeTyped(c, &body)
	return body, err
}

// id returns the id in the path, or one that names nothing.
func (c call) id() rings.ID {
	id, _ := rings.ParseID(c.PathValue("id"))
	return id
}

// handle serves a route for operators, and for cameras too if role says so.
func (d *Desk) handle(role rings.Code, status int, serve func(call) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Content-Type", "application/json")
		var answer any
		actor, err := d.authorize(r.Header.Get("Authorization"), role)
		if err == nil {
			answer, err = serve(call{r, actor, http.NewResponseController(w)})
		} else {
			d.Journal.Refused(wire.EventRequestRefused, actor, err)
		}
		status := status
		if err != nil {
			problem := d.problem(err)
			answer, status = problem, problem.Status
			w.Header().Set("Content-Type", "application/problem+json")
			// Without it the server would wait, with no deadline, for the rest of the body.
			w.Header().Set("Connection", "close")
		}
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(answer) // a client that has gone needs none
	}
}

func (d *Desk) authorize(authorization string, role rings.Code) (policy.Actor, error) {
	scheme, token, _ := strings.Cut(authorization, " ")
	hash := []byte(wire.TokenHash(strings.TrimSpace(token)))
	for _, account := range d.Accounts {
		if subtle.ConstantTimeCompare(hash, []byte(strings.ToLower(account.TokenSHA256))) != 1 || !strings.EqualFold(scheme, "Bearer") {
			continue
		}
		if account.Role == RoleOperator {
			return policy.Actor{Kind: policy.ActorUser, ID: account.ID}, nil
		}
		camera := policy.Actor{Kind: policy.ActorDevice, ID: account.ID}
		if role != RoleCamera {
			return camera, errRole
		}
		return camera, nil
	}
	return d.Journal.System(), errSignIn
}

var statuses = []struct {
	status int
	errs   []error
}{
	{http.StatusInsufficientStorage, []error{spool.ErrFull}},
	{http.StatusBadRequest, []error{wire.ErrTyped, errCut, errNoPhoto}},
	{http.StatusUnauthorized, []error{errSignIn}},
	{http.StatusForbidden, []error{errRole}},
	{http.StatusNotFound, []error{errRoute, errNoSession, ambient.ErrNoZone}},
	{http.StatusConflict, []error{session.ErrOpen, session.ErrNotOpen}},
	{http.StatusRequestEntityTooLarge, []error{spool.ErrTooLarge}},
	{http.StatusUnprocessableEntity, []error{wire.ErrPatient, wire.ErrOptics, ambient.ErrModality, ambient.ErrNoText, ambient.ErrStream}},
}

func (d *Desk) problem(err error) wire.Problem {
	as := func(status int, err error) wire.Problem {
		return wire.Problem{Status: status, Title: http.StatusText(status), Code: fault.CodeOf(err), Detail: fault.Describe(err), Next: fault.HintOf(err)}
	}
	if errors.Is(err, syscall.ENOSPC) {
		err = spool.ErrFull
	}
	for _, known := range statuses {
		if at := slices.IndexFunc(known.errs, func(target error) bool { return errors.Is(err, target) }); at >= 0 {
			return as(known.status, known.errs[at])
		}
	}
	if refusal, ok := errors.AsType[ambient.Refusal](err); ok {
		return as(http.StatusConflict, refusal.Unwrap())
	}
	d.Log.Error("a request to the edge failed", safelog.Err(err))
	return as(http.StatusInternalServerError, errInternal)
}
