package api

import (
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/devices"
	"github.com/ringfence/ringfence/workstation/internal/gate"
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

// failure turns any error of a handler into its answer.
func (s *Server) failure(err error) *problem {
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		answer, reason := problemOf(http.StatusForbidden, err), gate.Explain(refusal.Reason)
		answer.Detail, answer.Next = reason.Why, reason.Next
		return answer
	}
	switch {
	case errors.Is(err, catalog.ErrNotFound):
		return problemOf(http.StatusNotFound, err)
	case errors.Is(err, wire.ErrPatient):
		return problemOf(http.StatusUnprocessableEntity, err)
	case errors.Is(err, catalog.ErrNotHeld), errors.Is(err, catalog.ErrAssigned), errors.Is(err, devices.ErrRevoked):
		return problemOf(http.StatusConflict, err)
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
