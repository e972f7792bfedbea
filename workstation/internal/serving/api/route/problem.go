package route

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
)

var (
	// ErrRequest reports a request that its schema refuses.
	ErrRequest = fault.New("bad_request", "the request does not fit this route: a field is missing, unknown, malformed or too large",
		"compare it with /v1/openapi.json")
	errInternal = fault.New("internal_error", "the workstation could not answer", "try again; its log has the cause")
)

// Huma's own errors quote what the client sent, which could be anything.
func init() {
	huma.NewError = func(status int, _ string, faults ...error) huma.StatusError {
		if status >= http.StatusInternalServerError {
			return ProblemOf(status, errInternal)
		}
		answer := ProblemOf(status, ErrRequest)
		for _, fault := range faults {
			if detail, ok := errors.AsType[*huma.ErrorDetail](fault); ok {
				answer.Violations = append(answer.Violations, violationOf(detail))
			}
		}
		return answer
	}
}

// violationOf keeps the place and the rule where they come from our schema, and never what was sent.
func violationOf(detail *huma.ErrorDetail) wire.Violation {
	section, _, _ := strings.Cut(detail.Location, ".")
	switch {
	case strings.HasPrefix(detail.Message, "unexpected property"), strings.HasPrefix(detail.Message, "unknown query"):
		return wire.Violation{Location: section, Rule: "has a field that this route does not know"}
	case strings.HasPrefix(detail.Message, "expected ") && !strings.Contains(detail.Message, ": "):
		return wire.Violation{Location: detail.Location, Rule: detail.Message}
	}
	return wire.Violation{Location: detail.Location, Rule: "is missing or malformed"}
}

// Correlate gives a problem its request's id, under which the cause of a fault of ours is logged.
func Correlate(request huma.Context, _ string, body any) (any, error) {
	if answer, isProblem := body.(*Problem); isProblem {
		answer.Finish(request.Context())
	}
	return body, nil
}

// Finish gives the problem the id of its request, and logs the cause of a fault of ours.
func (p *Problem) Finish(ctx context.Context) {
	if p.Correlation = audit.RequestOf(ctx).Correlation; p.report != nil {
		p.report(p.Correlation)
	}
}

// Problem is [wire.Problem] as an error.
type Problem struct {
	wire.Problem
	report func(correlation rings.ID)
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus implements [huma.StatusError].
func (p *Problem) GetStatus() int { return p.Status }

// ContentType implements [huma.ContentTypeFilter].
func (p *Problem) ContentType(string) string { return "application/problem+json" }

// ProblemOf answers an error with a status.
func ProblemOf(status int, err error) *Problem {
	return &Problem{Problem: wire.Problem{
		Status: status, Title: http.StatusText(status),
		Code: fault.CodeOf(err), Detail: fault.Describe(err), Next: fault.HintOf(err),
	}}
}

// A Status is the HTTP status of some errors.
type Status struct {
	Code   int
	Errors []error
}

// Failure turns any error of a handler into its answer.
func (k *Kit) Failure(err error) *Problem {
	if worded, ok := errors.AsType[*Problem](err); ok {
		return worded
	}
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		answer, reason := ProblemOf(http.StatusForbidden, err), gate.Explain(refusal.Reason)
		answer.Detail, answer.Next = reason.Why, reason.Next
		return answer
	}
	if wrong, ok := errors.AsType[wire.Violations](err); ok {
		answer := ProblemOf(http.StatusUnprocessableEntity, wire.ErrInvalid)
		answer.Violations = wrong
		return answer
	}
	if pixels.IsUndecodable(err) {
		return ProblemOf(http.StatusConflict, err)
	}
	for _, known := range k.Statuses {
		if slices.ContainsFunc(known.Errors, func(target error) bool { return errors.Is(err, target) }) {
			return ProblemOf(known.Code, err)
		}
	}
	answer := ProblemOf(http.StatusInternalServerError, errInternal)
	answer.report = func(correlation rings.ID) {
		if !errors.Is(err, context.Canceled) {
			k.Log.Error("an API request failed", safelog.ID("correlation", correlation), safelog.Err(err))
		}
	}
	return answer
}

// Refuse answers with a problem, outside a route's handler.
func (k *Kit) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	WriteProblem(w, r, k.Failure(err))
}

// WriteProblem sends an answer.
func WriteProblem(w http.ResponseWriter, r *http.Request, answer *Problem) {
	answer.Finish(r.Context())
	switch answer.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests:
		w.Header().Set("Retry-After", "60")
	}
	w.Header().Set("Content-Type", answer.ContentType(""))
	w.WriteHeader(answer.Status)
	_ = json.NewEncoder(w).Encode(answer) // a client that has gone needs no answer
}
