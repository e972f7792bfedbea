// Package desk is the edge's own HTTP API, and the tablet's page on it: cameras upload and
// stream to it, and operators open sessions and govern zones. No refusal repeats what was sent.
package desk

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/edge/internal/ambient"
	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/operators"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	// stallTimeout is also the longest that a part of a frame or of a sound waits in Ring 0.
	stallTimeout = 10 * time.Second
)

var (
	errRoute    = fault.New("no_such_route", "the edge has no such route", "compare the method and the path with docs/reference/desk.md, or for a zone with edge.md")
	errCut      = fault.New("upload_cut", "the upload was cut, or stalled for 10 seconds", "send it again")
	errInternal = fault.New("internal_error", "the edge could not answer", "try again; its log has the cause")
)

// A Desk answers for one edge. Call [Desk.SetAccounts] first.
type Desk struct {
	Roster  *operators.Roster
	Spool   *spool.Spool
	Room    *session.Room
	Zones   *ambient.Zones
	Journal *journal.Journal
	// Status returns what a heartbeat would say now.
	Status func() wire.DeviceStatus
	Log    *safelog.Logger

	accounts atomic.Pointer[[]Account]
}

// A call is a request, and who made it.
type call struct {
	*http.Request
	caller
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

// handle serves a route for operators, and for cameras or anyone too if role says so.
func (d *Desk) handle(role rings.Code, status int, serve func(call) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		var answer any
		who, err := d.authorize(r, role)
		if err == nil {
			answer, err = serve(call{r, who, http.NewResponseController(w)})
		} else {
			d.Journal.Refused(wire.EventRequestRefused, who.actor, err)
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

var statuses = []struct {
	status int
	errs   []error
}{
	{http.StatusInsufficientStorage, []error{spool.ErrFull}},
	{http.StatusBadRequest, []error{wire.ErrTyped, errCut, errNoPhoto}},
	{http.StatusUnauthorized, []error{operators.ErrUnknown, operators.ErrLocked, operators.ErrWrong, wire.ErrOperatorSignIn, wire.ErrSignInEnded}},
	{http.StatusForbidden, []error{errRole, errLocal, wire.ErrNotOperator, operators.ErrRevoked}},
	{http.StatusTooManyRequests, []error{wire.ErrDeskRate}},
	{http.StatusServiceUnavailable, []error{operators.ErrAway}},
	{http.StatusNotFound, []error{errRoute, errNoSession, ambient.ErrNoZone}},
	{http.StatusConflict, []error{session.ErrOpen, session.ErrNotOpen}},
	{http.StatusRequestEntityTooLarge, []error{spool.ErrTooLarge}},
	{http.StatusUnprocessableEntity, []error{wire.ErrPatient, wire.ErrVisit, wire.ErrDeskSearch, wire.ErrOptics, ambient.ErrModality, ambient.ErrName, ambient.ErrNoText, ambient.ErrStream}},
}

func (d *Desk) problem(err error) wire.Problem {
	as := func(status int, err error) wire.Problem {
		return wire.Problem{Status: status, Title: http.StatusText(status), Code: fault.CodeOf(err), Detail: fault.Describe(err), Next: fault.HintOf(err)}
	}
	if errors.Is(err, syscall.ENOSPC) {
		err = spool.ErrFull
	}
	if ended, ok := errors.AsType[operators.Ended](err); ok {
		return as(http.StatusUnauthorized, ended.Unwrap())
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
