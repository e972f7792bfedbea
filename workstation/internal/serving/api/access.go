package api

import (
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
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/recovery"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/accountapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/dicomwebapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const csrfHeader = "X-CSRF-Token"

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

func proofOf(r *http.Request) access.Proof {
	proof := access.Proof{ActorContext: r.Header.Get("X-Actor-Context"), InBackground: r.Header.Get("Ringfence-Background") != ""}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		proof.Bearer = strings.TrimSpace(token)
	}
	if cookie, err := r.Cookie(route.SessionCookie); err == nil {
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
			s.kit.Refuse(w, r, err)
			return
		}
		s.carryOut(w, r, operation, next)
		return
	}
	proof := proofOf(r)
	proof.ForOneImage, proof.ForIngestion = dicomwebapi.IsOfOneInstance(operation), route.IsIngesting(operation)
	p, err := s.Access.Authenticate(r.Context(), proof)
	if errors.Is(err, access.ErrLocked) && slices.Contains([]string{"/v1/session", "/v1/session/unlock", accountapi.UnlockByPasskey}, operation.Path) {
		err = nil
	}
	if err == nil {
		ctx := audit.WithRequest(r.Context(), p.Request(audit.RequestOf(r.Context()).Correlation))
		r = r.WithContext(route.WithPrincipal(patients.WithAuthor(ctx, p.Author()), p))
		err = s.permit(r, operation, p)
	}
	if err != nil {
		s.kit.Refuse(w, r, err)
		return
	}
	s.once(w, r, operation, func(w http.ResponseWriter, r *http.Request) {
		if status := s.carryOut(w, r, operation, next); slices.Contains(revocations, operation.OperationID) && status < http.StatusMultipleChoices {
			observe.Revoked(r.Context(), arrived)
		}
	})
}

// admitToViewer reports whether the caller is signed in, unlocked and may see images. OHIF's own files hold no data.
func (s *Server) admitToViewer(r *http.Request) bool {
	proof := proofOf(r)
	proof.InBackground = true
	p, err := s.Access.Authenticate(r.Context(), proof)
	return err == nil && p.InBrowser && slices.Contains(route.Custodians, p.Role)
}

// revocations are in force when they answer. No other request is timed or traced, since that would record viewing.
var revocations = []string{
	"set-account-rights", "renew-credentials", "end-sessions", "end-support", "unassign-clinician", "end-patient-sessions", "end-delegation",
	"revoke-share", "revoke-device", "forget-browser", "end-browser-sessions", "end-browser-session",
}

// permit audits what it refuses.
func (s *Server) permit(r *http.Request, operation *huma.Operation, p access.Principal) error {
	needs := map[string][]string{}
	for _, way := range operation.Security {
		maps.Copy(needs, way)
	}
	hasScope := len(needs[route.ClientScheme]) == 1 && slices.Contains(p.Scopes, needs[route.ClientScheme][0])
	// Captures and studies belong to no product, so a product's client has only the images that it can name.
	if !p.Product.IsZero() && operation.Tags[0] == "images" && !strings.HasPrefix(operation.Path, "/v1/images") {
		hasScope = false
	}
	hasOwnScope := p.IsClient && slices.Contains(p.Scopes, route.OwnScope(operation))
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead && !p.HasCSRF(r.Header.Get(csrfHeader)):
		return s.kit.Deny(r.Context(), access.Subject{}, errCSRF)
	case !s.Access.MayCallFrom(p.Account, r.RemoteAddr):
		return s.kit.Deny(r.Context(), access.Subject{}, access.ErrAddress)
	case !slices.Contains(needs[route.BearerScheme], string(p.Role)) && !hasOwnScope:
		return s.kit.Deny(r.Context(), access.Subject{}, errRole)
	case (p.Role != wire.RoleAdmin || p.IsClient) && s.Privacy.Warden.Admit() != nil:
		return s.kit.Deny(r.Context(), access.Subject{}, recovery.ErrAdminsOnly)
	case p.IsClient && !hasScope && !hasOwnScope:
		return s.kit.Deny(r.Context(), access.Subject{}, access.ErrScope)
	}
	id, err := rings.ParseID(r.PathValue("id"))
	if err == nil {
		if err := s.records.Admit(r.Context(), r.Method, operation.Path, id); err != nil {
			return err
		}
	}
	if err != nil || p.Filter().Patient.IsZero() && p.Filter().Clinician.IsZero() || operation.OperationID == accountapi.BreakGlass {
		return nil //nolint:nilerr // The route refuses a bad id itself.
	}
	subject, named, err := s.subjectOf(r.Context(), operation.Path, id)
	if err != nil || !named {
		return err
	}
	return s.kit.Reach(r.Context(), subject)
}

// subjectOf says whose data a path names, so that no route can forget to ask.
func (s *Server) subjectOf(ctx context.Context, path string, id rings.ID) (subject access.Subject, named bool, err error) {
	kind, _, _ := strings.Cut(strings.TrimPrefix(path, "/v1/"), "/{id}")
	switch kind {
	case "patients":
		_, err := s.Catalog.Patient(ctx, id)
		return access.Subject{Patient: id}, true, err
	case "recordings":
		capture, err := s.Catalog.Capture(ctx, id)
		return route.SubjectOfRecording(ctx, capture), true, err
	case "captures":
		capture, err := s.Catalog.Capture(ctx, id)
		return route.SubjectOfCapture(capture), true, err
	case "shares":
		share, err := s.Catalog.Accounts.Share(ctx, id)
		if err != nil {
			return subject, true, err
		}
		id = share.Study
		fallthrough
	case "studies":
		subject, err := s.kit.SubjectOfStudy(ctx, id)
		return subject, true, err
	}
	return subject, false, nil
}
