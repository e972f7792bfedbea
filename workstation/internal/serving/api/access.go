package api

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// The ways to prove who one is, as the OpenAPI file names them.
const (
	bearerScheme = "token"
	cookieScheme = "session"
	clientScheme = "client"

	sessionCookie = "__Host-ringfence"
	csrfHeader    = "X-CSRF-Token"
)

var (
	everyone = wire.Roles
	staff    = []rings.Code{wire.RoleAdmin, wire.RoleClinician, wire.RoleAuditor}
	auditors = []rings.Code{wire.RoleAdmin, wire.RoleAuditor}
	admins   = []rings.Code{wire.RoleAdmin}
	// custodians may see Ring 1, and say whose a capture is.
	custodians = []rings.Code{wire.RoleAdmin, wire.RoleClinician}
	signedIn   = append(slices.Clone(wire.Roles), wire.RolePatient, wire.RoleSupport)
)

// orPatient adds the patient, and their guardian, to whom a route admits.
func orPatient(roles []rings.Code) []rings.Code { return append(slices.Clone(roles), wire.RolePatient) }

var (
	errRole    = fault.New("role_forbidden", "the account's role may not do this", "use an account with a role that the OpenAPI file lists")
	errCSRF    = fault.New("csrf", "the request comes from another site, or lacks its session's X-CSRF-Token", "load the page again")
	errAccount = fault.New("bad_setting", "an entry of api.accounts needs its own id, a known role and a 64-digit token_sha256",
		"correct it in the workstation's settings file")
)

// An Account is one named user of the API.
type Account access.Token

// CheckAccounts refuses accounts that could not sign in, or not be told apart in the audit log.
func CheckAccounts(accounts []Account) error {
	for i, account := range accounts {
		hash, err := hex.DecodeString(account.TokenSHA256)
		repeated := slices.ContainsFunc(accounts[:i], func(earlier Account) bool {
			return earlier.ID == account.ID || strings.EqualFold(earlier.TokenSHA256, account.TokenSHA256)
		})
		if err != nil || len(hash) != sha256.Size || repeated || account.ID.IsZero() || !slices.Contains(wire.Roles, account.Role) {
			return errAccount.With("entry", int64(i+1))
		}
	}
	return nil
}

func (a Account) actor() policy.Actor { return policy.Actor{Kind: policy.ActorUser, ID: a.ID} }

// route describes an operation that only roles may call, and a client only with the route's scope.
func route(method, path, id, summary string, roles []rings.Code) huma.Operation {
	var names []string
	for _, role := range roles {
		names = append(names, string(role))
	}
	area := areaOf(path)
	security := []map[string][]string{{bearerScheme: names}, {cookieScheme: names}}
	if area != inPerson {
		verb := ":write"
		if method == http.MethodGet || strings.HasSuffix(path, "/search") {
			verb = ":read"
		}
		security = append(security, map[string][]string{clientScheme: {area + verb}})
	}
	return huma.Operation{Method: method, Path: path, OperationID: id, Summary: summary, Tags: []string{area}, MaxBodyBytes: maxBodyBytes, Security: security}
}

// anyone describes an operation that needs no account, which is how one signs in.
func anyone(method, path, id, summary string) huma.Operation {
	return huma.Operation{
		Method: method, Path: path, OperationID: id, Summary: summary, Tags: []string{inPerson}, MaxBodyBytes: maxBodyBytes, Security: []map[string][]string{{}},
	}
}

// inPerson is the area that no client has a scope for.
const inPerson = "access"

// areas gives a route its scope by the last word of its path that is listed here, or else by its first word.
var areas = map[string][]string{
	inPerson: {
		"accounts", "colleagues", "session", "sign-in-links", "support-requests", "care", "break-glass", "access-codes", "sessions",
		"shares", "approve", "reject", "webhooks",
	},
	"patients": {"patients", "merge-reviews"},
	"consents": {"consents", "consent-types", "delegations"},
	"rights":   {"erasure", "erasures", "export", "disclosures", "holds"},
	"images":   {"captures", "studies", "recordings", "held-images", "assignments", "moves", "uploads", "dicomweb"},
	"archive":  {"destinations", "agreements", "exports", "restores", "retention"},
	"devices":  {"devices", "enrolments"},
	"status":   {"status", "stops"},
}

func areaOf(path string) string {
	words := strings.Split(strings.TrimPrefix(path, "/v1/"), "/")
	if words[0] == "audit" || words[0] == "uploads" || words[0] == "dicomweb" {
		words = words[:1] // their exports and status are their own
	}
	for _, word := range slices.Backward(words) {
		for area, its := range areas {
			if slices.Contains(its, word) {
				return area
			}
		}
	}
	return words[0]
}

type principalKey struct{}

// principal is who authorize admitted.
func principal(ctx context.Context) access.Principal {
	p, _ := ctx.Value(principalKey{}).(access.Principal)
	return p
}

func caller(ctx context.Context) Account {
	return Account{ID: principal(ctx).ID, Role: principal(ctx).Role}
}

func proofOf(r *http.Request) access.Proof {
	proof := access.Proof{ActorContext: r.Header.Get("X-Actor-Context"), InBackground: r.Header.Get("Ringfence-Background") != ""}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		proof.Bearer = strings.TrimSpace(token)
	}
	if cookie, err := r.Cookie(sessionCookie); err == nil {
		proof.Cookie = cookie.Value
	}
	return proof
}

// authorize admits the roles that the operation lists, and no one if it lists none.
func (s *Server) authorize(request huma.Context, next func(huma.Context)) {
	r, w := humago.Unwrap(request)
	operation, arrived := request.Operation(), time.Now()
	if len(operation.Security) == 1 && len(operation.Security[0]) == 0 {
		if err := s.Access.AllowStranger(r.RemoteAddr); err != nil && r.Method != http.MethodGet {
			s.refuse(w, r, err)
			return
		}
		next(request)
		return
	}
	p, err := s.Access.Authenticate(r.Context(), proofOf(r))
	if errors.Is(err, access.ErrLocked) && (operation.Path == "/v1/session" || operation.Path == "/v1/session/unlock") {
		err = nil
	}
	if err == nil {
		ctx := audit.WithRequest(r.Context(), p.Request(audit.RequestOf(r.Context()).Correlation))
		r = r.WithContext(context.WithValue(ctx, principalKey{}, p))
		err = s.permit(r, operation, p)
	}
	if err != nil {
		s.refuse(w, r, err)
		return
	}
	s.once(w, r, operation, func(w http.ResponseWriter, r *http.Request) {
		admitted := humago.NewContext(operation, r, w)
		if next(admitted); slices.Contains(revocations, operation.OperationID) && admitted.Status() < http.StatusMultipleChoices {
			observe.Revoked(r.Context(), arrived)
		}
	})
}

// revocations are in force when they answer. No other request is timed or traced, since that would record viewing.
var revocations = []string{
	"set-account-rights", "renew-credentials", "end-sessions", "end-support", "unassign-clinician", "end-patient-sessions", "end-delegation",
	"revoke-share", "revoke-device",
}

// permit audits what it refuses.
func (s *Server) permit(r *http.Request, operation *huma.Operation, p access.Principal) error {
	needs := map[string][]string{}
	for _, way := range operation.Security {
		maps.Copy(needs, way)
	}
	hasScope := len(needs[clientScheme]) == 1 && slices.Contains(p.Scopes, needs[clientScheme][0])
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead && !p.HasCSRF(r.Header.Get(csrfHeader)):
		return s.deny(r.Context(), access.Subject{}, errCSRF)
	case !slices.Contains(needs[bearerScheme], string(p.Role)):
		return s.deny(r.Context(), access.Subject{}, errRole)
	case p.IsClient && !hasScope:
		return s.deny(r.Context(), access.Subject{}, access.ErrScope)
	}
	id, err := rings.ParseID(r.PathValue("id"))
	if err != nil || p.Filter().Patient.IsZero() && p.Filter().Clinician.IsZero() || operation.OperationID == breakGlass {
		return nil //nolint:nilerr // The route refuses a bad id itself.
	}
	subject, named, err := s.subjectOf(r.Context(), operation.Path, id)
	if err != nil || !named {
		return err
	}
	return s.reach(r.Context(), subject)
}

// subjectOf says whose data a path names, so that no route can forget to ask.
func (s *Server) subjectOf(ctx context.Context, path string, id rings.ID) (subject access.Subject, named bool, err error) {
	kind, _, _ := strings.Cut(strings.TrimPrefix(path, "/v1/"), "/{id}")
	switch kind {
	case "patients":
		_, err := s.Catalog.Patient(ctx, id)
		return access.Subject{Patient: id}, true, err
	case "captures", "recordings":
		capture, err := s.Catalog.Capture(ctx, id)
		return subjectOfCapture(capture), true, err
	case "shares":
		share, err := s.Catalog.Share(ctx, id)
		if err != nil {
			return subject, true, err
		}
		id = share.Study
		fallthrough
	case "studies":
		subject, err := s.subjectOfStudy(ctx, id)
		return subject, true, err
	}
	return subject, false, nil
}

func subjectOfCapture(capture catalog.Capture) access.Subject {
	return access.Subject{Patient: capture.Patient, Study: capture.Study, Unassigned: capture.Unassigned}
}

func (s *Server) subjectOfStudy(ctx context.Context, id rings.ID) (access.Subject, error) {
	study, err := s.Catalog.Study(ctx, id)
	return access.Subject{Patient: study.Patient, Study: id, Unassigned: study.Unassigned}, err
}

// reach refuses, and audits, a patient who is not the caller's.
func (s *Server) reach(ctx context.Context, subject access.Subject) error {
	err := s.Access.MayReach(ctx, principal(ctx), subject)
	if errors.Is(err, access.ErrNotYours) {
		return s.deny(ctx, subject, err)
	}
	return err
}

// see commits the one event for the caller's look at a case.
func (s *Server) see(ctx context.Context, subject access.Subject) error {
	return s.Access.Saw(ctx, principal(ctx), access.EventCaseAccess, subject)
}

func (s *Server) deny(ctx context.Context, subject access.Subject, why error) error {
	event := s.Site.Event(audit.TypeView, "api_request", actorOf(ctx), rings.Ref{}).Stopped(policy.OutcomeRefused, fault.CodeOf(why))
	event.Patient = subject.Patient
	return cmp.Or(s.Catalog.Record(ctx, event), why)
}
