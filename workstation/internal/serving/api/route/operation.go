package route

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// MaxBodyBytes limits a body, unless the route is [Taking] more.
const MaxBodyBytes = 16 << 10

// The ways to prove who one is, as the OpenAPI file names them.
const (
	BearerScheme = "token"
	CookieScheme = "session"
	ClientScheme = "client"

	SessionCookie = "__Host-ringfence"
)

// The roles that routes admit.
var (
	Everyone = wire.Roles
	Staff    = []rings.Code{wire.RoleAdmin, wire.RoleClinician, wire.RoleAuditor}
	Auditors = []rings.Code{wire.RoleAdmin, wire.RoleAuditor}
	Admins   = []rings.Code{wire.RoleAdmin}
	// Custodians may see Ring 1, and say whose a capture is.
	Custodians = []rings.Code{wire.RoleAdmin, wire.RoleClinician}
	// Workers are all who have an account.
	Workers  = append(slices.Clone(wire.Roles), wire.RoleSupport)
	SignedIn = OrPatient(Workers)
)

// OrPatient adds the patient, and their guardian, to whom a route admits.
func OrPatient(roles []rings.Code) []rings.Code { return append(slices.Clone(roles), wire.RolePatient) }

// For describes an operation that only roles may call, and a client only with the route's scope.
func For(method, path, id, summary string, roles []rings.Code) huma.Operation {
	var names []string
	for _, role := range roles {
		names = append(names, string(role))
	}
	area := areaOf(path)
	security := []map[string][]string{{BearerScheme: names}, {CookieScheme: names}}
	if area != inPerson {
		verb := ":write"
		if OnlyReads(method, path) {
			verb = ":read"
		}
		security = append(security, map[string][]string{ClientScheme: {area + verb}})
	}
	return huma.Operation{Method: method, Path: path, OperationID: id, Summary: summary, Tags: []string{area}, MaxBodyBytes: MaxBodyBytes, Security: security}
}

// OnlyReads reports whether a route changes nothing but the audit log.
func OnlyReads(method, path string) bool {
	return method == http.MethodGet || strings.HasSuffix(path, "/search") || strings.HasSuffix(path, "/lease")
}

// ForAnyone describes an operation that needs no account, which is how one signs in.
func ForAnyone(method, path, id, summary string) huma.Operation {
	return huma.Operation{
		Method: method, Path: path, OperationID: id, Summary: summary, Tags: []string{inPerson}, MaxBodyBytes: MaxBodyBytes, Security: []map[string][]string{{}},
	}
}

// inPerson is the area that no client has a scope for.
const inPerson = "access"

// areas gives a route its scope by the last word of its path that is listed here, or else by its first word.
var areas = map[string][]string{
	inPerson: {
		"accounts", "colleagues", "session", "sign-in-links", "support-requests", "care", "break-glass", "access-codes", "sessions",
		"browsers", "sign-in-rules", "privacy-notice", "consent-forms", "retention-rules", "transcript", "voice-profiles", "sound", "meeting", "meetings",
		"shares", "approve", "reject", "webhooks", "lease", "reopen", "withdraw", "move", "accept", "reviews", "names", "products",
	},
	"patients": {"patients", "merge-reviews"},
	"consents": {"consents", "consent-types", "delegations"},
	"rights":   {"erasure", "erasures", "export", "disclosures", "holds", "fhir"},
	"cases":    {"cases", "findings", "diagnoses"}, "histology": {"histology"}, "medications": {"medications"}, "vocabularies": {"vocabularies"},
	"images":  {"captures", "studies", "recordings", "held-images", "assignments", "moves", "uploads", "dicomweb", "traces", "measures", "remeasuring"},
	"archive": {"destinations", "agreements", "exports", "restores", "retention"},
	"tables":  {"tables", "dataset"},
	"devices": {"devices", "enrolments"},
	"status":  {"status", "stops", "gates"},
}

func areaOf(path string) string {
	path, _, _ = strings.Cut(path, ":") // as in images:initiate
	words := strings.Split(strings.TrimPrefix(path, "/v1/"), "/")
	if slices.Contains([]string{"audit", "uploads", "dicomweb", "images", "histology"}, words[0]) {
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

// Accepted marks an operation whose work goes on after its answer.
func Accepted(operation huma.Operation) huma.Operation {
	operation.DefaultStatus = http.StatusAccepted
	return operation
}

// Taking raises an operation's limit on the size of its body.
func Taking(maxBytes int64, operation huma.Operation) huma.Operation {
	operation.MaxBodyBytes, operation.BodyReadTimeout = maxBytes, 5*time.Minute
	return operation
}

const (
	ingestion = "ingestion"
	ownScope  = "scope"
)

func noting(operation huma.Operation, name string, value any) huma.Operation {
	operation.Metadata = map[string]any{name: value}
	return operation
}

// Ingesting marks an operation that brings a file or a report, which a client has a limit apart for.
func Ingesting(operation huma.Operation) huma.Operation { return noting(operation, ingestion, true) }

// IsIngesting reports whether it is so marked.
func IsIngesting(operation *huma.Operation) bool { return operation.Metadata[ingestion] != nil }

// OrScope also admits a client that has a scope, whatever its role.
func OrScope(scope string, operation huma.Operation) huma.Operation {
	operation.Description = "A client with the scope " + scope + " needs no other, and no role."
	return noting(operation, ownScope, scope)
}

// OwnScope returns what [OrScope] was given, or "".
func OwnScope(operation *huma.Operation) string {
	scope, _ := operation.Metadata[ownScope].(string)
	return scope
}
