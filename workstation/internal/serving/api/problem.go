package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/receiving/clamd"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/dicomweb"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

var (
	errRequest = fault.New("bad_request", "the request does not fit this route: a field is missing, unknown, malformed or too large",
		"compare it with /v1/openapi.json")
	errInternal = fault.New("internal_error", "the workstation could not answer", "try again; its log has the cause")
)

// Huma's own errors quote what the client sent, which could be anything.
func init() {
	huma.NewError = func(status int, _ string, faults ...error) huma.StatusError {
		if status >= http.StatusInternalServerError {
			return problemOf(status, errInternal)
		}
		answer := problemOf(status, errRequest)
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

// correlate gives a problem its request's id, under which the cause of a fault of ours is logged.
func correlate(request huma.Context, _ string, body any) (any, error) {
	if answer, isProblem := body.(*problem); isProblem {
		answer.finish(request.Context())
	}
	return body, nil
}

func (p *problem) finish(ctx context.Context) {
	if p.Correlation = audit.RequestOf(ctx).Correlation; p.report != nil {
		p.report(p.Correlation)
	}
}

// problem is [wire.Problem] as an error.
type problem struct {
	wire.Problem
	report func(correlation rings.ID)
}

func (p *problem) Error() string             { return p.Detail }
func (p *problem) GetStatus() int            { return p.Status }
func (p *problem) ContentType(string) string { return "application/problem+json" }

func problemOf(status int, err error) *problem {
	return &problem{Problem: wire.Problem{
		Status: status, Title: http.StatusText(status),
		Code: fault.CodeOf(err), Detail: fault.Describe(err), Next: fault.HintOf(err),
	}}
}

// statuses lists the errors that are the caller's to mend.
var statuses = []struct {
	status int
	errors []error
}{
	{http.StatusUnauthorized, []error{access.ErrUnknown, access.ErrLocked, access.ErrSignIn, access.ErrActor, access.ErrProvider, access.ErrNoMFA, access.ErrStranger}},
	{http.StatusForbidden, []error{errRole, errCSRF, errDownload, access.ErrScope, access.ErrNotYours}},
	{http.StatusBadRequest, []error{dicomweb.ErrQuery, intake.ErrEmpty, intake.ErrCutOff}},
	{http.StatusNotAcceptable, []error{dicomweb.ErrNotAcceptable}},
	{http.StatusRequestEntityTooLarge, []error{intake.ErrTooLarge}},
	{http.StatusUnsupportedMediaType, []error{errNotMultipart}},
	{http.StatusServiceUnavailable, []error{clamd.ErrUnscanned, keyring.ErrUnavailable}},
	{http.StatusTooManyRequests, []error{access.ErrRate}},
	{http.StatusNotFound, []error{dicomweb.ErrFrame, access.ErrInvitation, access.ErrShare, access.ErrNoOIDC, catalog.ErrNotFound, destinations.ErrUnknown}},
	{http.StatusGone, []error{catalog.ErrErased}},
	{http.StatusUnprocessableEntity, []error{
		wire.ErrPatient, wire.ErrIdentity, patients.ErrEmptySearch, consent.ErrType, consent.ErrDates, consent.ErrDelegation,
		destinations.ErrTerm, destinations.ErrRegion, archive.ErrSelection, retention.ErrAsOf,
		access.ErrAccount, access.ErrWeak, access.ErrTOTP, access.ErrNotClinician, studies.ErrCursor, studies.ErrDeclaration, errKey,
		feed.ErrWebhook, feed.ErrPrivate,
	}},
	{http.StatusConflict, []error{
		catalog.ErrNotHeld, errNoPatient, catalog.ErrAssigned, catalog.ErrMerged, catalog.ErrNotMerged, catalog.ErrNoDoubt, catalog.ErrOnHold,
		devices.ErrRevoked, patients.ErrNobody, patients.ErrIDTaken, consent.ErrBundled, consent.ErrRetired, consent.ErrNoText,
		access.ErrTaken, access.ErrOwn, access.ErrNoRequest, access.ErrNotPerson, access.ErrNotToken, studies.ErrEventID, errUnderWay,
		catalog.ErrQuarantined, catalog.ErrNotQuarantined, errUploaded, errTwoPatients, dicom.ErrPixelLayout,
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
	if pixels.IsUndecodable(err) {
		return problemOf(http.StatusConflict, err)
	}
	for _, known := range statuses {
		if slices.ContainsFunc(known.errors, func(target error) bool { return errors.Is(err, target) }) {
			return problemOf(known.status, err)
		}
	}
	answer := problemOf(http.StatusInternalServerError, errInternal)
	answer.report = func(correlation rings.ID) {
		if !errors.Is(err, context.Canceled) {
			s.Log.Error("an API request failed", safelog.ID("correlation", correlation), safelog.Err(err))
		}
	}
	return answer
}

// refuse answers with a problem, outside a route's handler.
func (s *Server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	writeProblem(w, r, s.failure(err))
}

func writeProblem(w http.ResponseWriter, r *http.Request, answer *problem) {
	answer.finish(r.Context())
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
