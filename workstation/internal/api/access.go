package api

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const bearerScheme = "token"

var (
	everyone = wire.Roles
	staff    = []rings.Code{wire.RoleAdmin, wire.RoleClinician, wire.RoleAuditor}
	auditors = []rings.Code{wire.RoleAdmin, wire.RoleAuditor}
	admins   = []rings.Code{wire.RoleAdmin}
)

var (
	errSignIn  = fault.New("unauthenticated", "the request has no valid token", "send the header Authorization: Bearer TOKEN")
	errRole    = fault.New("role_forbidden", "the account's role may not do this", "use an account with a role that the OpenAPI file lists")
	errAccount = fault.New("bad_setting", "an entry of api.accounts needs its own id, a known role and a 64-digit token_sha256",
		"correct it in the workstation's settings file")
)

// An Account is one named user of the API.
type Account struct {
	ID   rings.ID   `toml:"id"`
	Role rings.Code `toml:"role"`
	// TokenSHA256 is the hash of a long random token, so the settings hold no secret.
	TokenSHA256 string `toml:"token_sha256"`
}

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

// route describes an operation that only roles may call.
func route(method, path, id, summary string, roles []rings.Code) huma.Operation {
	var names []string
	for _, role := range roles {
		names = append(names, string(role))
	}
	return huma.Operation{
		Method: method, Path: path, OperationID: id, Summary: summary, MaxBodyBytes: maxBodyBytes,
		Security: []map[string][]string{{bearerScheme: names}},
	}
}

type callerKey struct{}

// caller is the account that authorize admitted.
func caller(ctx context.Context) Account {
	account, _ := ctx.Value(callerKey{}).(Account)
	return account
}

// authorize admits the roles that the operation lists, and no one if it lists none.
func (s *Server) authorize(operations huma.API) func(huma.Context, func(huma.Context)) {
	return func(request huma.Context, next func(huma.Context)) {
		account, known := s.account(request.Header("Authorization"))
		if !known {
			request.SetHeader("WWW-Authenticate", "Bearer")
			writeProblem(operations, request, problemOf(http.StatusUnauthorized, errSignIn))
			return
		}
		security := request.Operation().Security
		if len(security) == 1 && slices.Contains(security[0][bearerScheme], string(account.Role)) {
			next(huma.WithValue(request, callerKey{}, account))
			return
		}
		event := s.Site.Event(audit.TypeView, "api_request", account.actor(), rings.Ref{})
		err := s.Catalog.Record(request.Context(), event.Stopped(policy.OutcomeRefused, fault.CodeOf(errRole)))
		if err != nil {
			writeProblem(operations, request, s.failure(err))
			return
		}
		writeProblem(operations, request, problemOf(http.StatusForbidden, errRole))
	}
}

func (s *Server) account(authorization string) (Account, bool) {
	scheme, token, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return Account{}, false
	}
	hash := []byte(wire.TokenHash(strings.TrimSpace(token)))
	for _, account := range s.Accounts {
		if subtle.ConstantTimeCompare(hash, []byte(strings.ToLower(account.TokenSHA256))) == 1 {
			return account, true
		}
	}
	return Account{}, false
}
