package api

import (
	"errors"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/archive"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/consent"
	"github.com/ringfence/ringfence/workstation/internal/destinations"
	"github.com/ringfence/ringfence/workstation/internal/devices"
	"github.com/ringfence/ringfence/workstation/internal/gate"
	"github.com/ringfence/ringfence/workstation/internal/keystore"
	"github.com/ringfence/ringfence/workstation/internal/patients"
	"github.com/ringfence/ringfence/workstation/internal/retention"
)

var (
	errRequest = fault.New("bad_request", "the request does not fit this route: a field is missing, unknown, malformed or too large",
		"compare it with /v1/openapi.json")
	errInternal = fault.New("internal_error", "the workstation could not answer", "try again; its log has the cause")
)

// Huma's own errors quote what the client sent, which could be anything.
func init() {
	huma.NewError = func(status int, _ string, _ ...error) huma.StatusError {
		if status >= http.StatusInternalServerError {
			return problemOf(status, errInternal)
		}
		return problemOf(status, errRequest)
	}
}

// problem is [wire.Problem] as an error.
type problem wire.Problem

func (p *problem) Error() string             { return p.Detail }
func (p *problem) GetStatus() int            { return p.Status }
func (p *problem) ContentType(string) string { return "application/problem+json" }

func problemOf(status int, err error) *problem {
	return &problem{
		Status: status, Title: http.StatusText(status),
		Code: fault.CodeOf(err), Detail: fault.Describe(err), Next: fault.HintOf(err),
	}
}

// statuses lists the errors that are the caller's to mend.
var statuses = []struct {
	status int
	errors []error
}{
	{http.StatusNotFound, []error{catalog.ErrNotFound, destinations.ErrUnknown}},
	{http.StatusGone, []error{catalog.ErrErased}},
	{http.StatusUnprocessableEntity, []error{
		wire.ErrPatient, wire.ErrIdentity, patients.ErrEmptySearch, consent.ErrType, consent.ErrDates, consent.ErrDelegation,
		destinations.ErrTerm, destinations.ErrRegion, archive.ErrSelection, retention.ErrAsOf,
	}},
	{http.StatusConflict, []error{
		catalog.ErrNotHeld, catalog.ErrAssigned, catalog.ErrMerged, catalog.ErrNotMerged, catalog.ErrNoDoubt, catalog.ErrOnHold,
		devices.ErrRevoked, patients.ErrNobody, patients.ErrIDTaken, consent.ErrBundled, consent.ErrRetired, consent.ErrNoText,
		store.ErrNotFound, keystore.ErrNoKey,
	}},
}

// failure turns any error of a handler into its answer.
func (s *Server) failure(err error) *problem {
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		answer, reason := problemOf(http.StatusForbidden, err), gate.Explain(refusal.Reason)
		answer.Detail, answer.Next = reason.Why, reason.Next
		return answer
	}
	for _, known := range statuses {
		if slices.ContainsFunc(known.errors, func(target error) bool { return errors.Is(err, target) }) {
			return problemOf(known.status, err)
		}
	}
	s.Log.Error("an API request failed", safelog.Err(err))
	return problemOf(http.StatusInternalServerError, errInternal)
}

func writeProblem(operations huma.API, request huma.Context, answer *problem) {
	request.SetHeader("Content-Type", answer.ContentType(""))
	request.SetStatus(answer.Status)
	// A client that has gone needs no answer.
	_ = operations.Marshal(request.BodyWriter(), "application/json", answer)
}
