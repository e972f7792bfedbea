package api

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

// holdLease returns the two directions of a lease's stream.
func (f fixture) holdLease(token rings.Code, capture catalog.Capture) (next func() wire.Lease, say func(string)) {
	f.t.Helper()
	server := httptest.NewServer(f.handler)
	said, says := io.Pipe()
	request := Must(http.NewRequestWithContext(f.t.Context(), http.MethodPost, server.URL+"/v1/studies/"+capture.Study.String()+"/lease", said))
	request.Header.Set("Authorization", "Bearer "+string(token))
	request.Close = true
	response := Must(server.Client().Do(request)) //nolint:bodyclose // The next line does.
	f.t.Cleanup(func() { _, _ = says.Close(), response.Body.Close(); server.Close() })
	lines := json.NewDecoder(response.Body)
	next = func() (lease wire.Lease) {
		f.t.Helper()
		if err := lines.Decode(&lease); err != nil {
			f.t.Fatalf("the stream ended without a word: %v", err)
		}
		return lease
	}
	if first := next(); first.Milliseconds == 0 || !slices.Contains(first.Captures, capture.ID) {
		f.t.Fatalf("the lease is %d %+v", response.StatusCode, first)
	}
	return next, func(line string) { Must(io.WriteString(says, line+"\n")) }
}

func TestEachLossOfAccessIsPushedBeforeItIsAnswered(t *testing.T) {
	type scene struct {
		fixture
		capture                catalog.Capture
		patient, account, care string
		token                  rings.Code
	}
	admin := func(s *scene, route string, body any) func() {
		return func() { post[any](s.fixture, wire.RoleAdmin, route, body) }
	}
	unassign := func(s *scene) func() { return admin(s, "DELETE "+s.care, nil) }
	// What no route does takes effect at the next that may change anything.
	behindTheAPI := func(s *scene, change func()) func() {
		return func() { change(); s.call(wire.RoleAdmin, "POST /v1/holds", "{}") }
	}
	for name, prepare := range map[string]func(*scene) (revoke func()){
		"unassigned": unassign,
		"emergency access ended": func(s *scene) func() {
			unassign(s)()
			post[any](s.fixture, s.token, "POST "+s.patient+"/break-glass", wire.BreakGlass{Reason: "unconscious on arrival"})
			return unassign(s)
		},
		"share revoked": func(s *scene) func() {
			unassign(s)()
			share := wire.Declaration{EventID: rings.NewID(), Type: wire.DeclaredShare, Share: &wire.ShareTerms{Hours: 1}}
			link := post[wire.Declared](s.fixture, wire.RoleClinician, "POST /v1/studies/"+s.capture.Study.String()+"/declarations", share).Link
			post[any](s.fixture, s.token, "POST /v1/shares/open", wire.Code{Code: link[len(access.SharePath):]})
			return admin(s, "DELETE /v1/shares/"+share.EventID.String(), nil)
		},
		"disabled": func(s *scene) func() {
			return admin(s, "PUT "+s.account+"/rights", wire.AccountRights{Role: wire.RoleClinician, Disabled: true})
		},
		"role changed": func(s *scene) func() {
			return admin(s, "PUT "+s.account+"/rights", wire.AccountRights{Role: wire.RoleAuditor})
		},
		"no longer all patients": func(s *scene) func() {
			s.token = wire.RoleClinician // a fixed token has no session to end
			id := post[wire.Session](s.fixture, s.token, "GET /v1/session", nil).Account
			return admin(s, "PUT /v1/accounts/"+id.String()+"/rights", wire.AccountRights{Role: wire.RoleClinician})
		},
		"sessions ended": func(s *scene) func() { return admin(s, "DELETE "+s.account+"/sessions", nil) },
		"signed out":     func(s *scene) func() { return func() { post[any](s.fixture, s.token, "DELETE /v1/session", nil) } },
		"guardian's standing ended": func(s *scene) func() {
			guardian := post[wire.Delegation](s.fixture, wire.RoleAdmin, "POST "+s.patient+"/delegations", wire.Delegate{Name: "G", Role: "guardian"})
			s.token = s.patientToken(s.capture.Patient, guardian.ID)
			return admin(s, "DELETE /v1/delegations/"+guardian.ID.String(), nil)
		},
		"erased": func(s *scene) func() {
			s.token = wire.RoleClinician
			return admin(s, "POST "+s.patient+"/erasure", wire.ErasureOrder{})
		},
		"unmerged": func(s *scene) func() {
			other := s.Add(officetest.Slice(2, 1))
			admin(s, "POST /v1/patients/"+other.Patient.String()+"/merge", wire.Merge{Into: s.capture.Patient})()
			s.capture = other
			return admin(s, "POST /v1/patients/"+other.Patient.String()+"/unmerge", nil)
		},
		"quarantined": func(s *scene) func() {
			return behindTheAPI(s, func() {
				Must(0, s.Catalog.Settle(s.t.Context(), s.capture, catalog.StateRefused, catalog.ReasonQuarantined))
			})
		},
		"destroyed": func(s *scene) func() {
			event := s.Site.Event(audit.TypeDelete, "retention", s.Site.System(), s.Catalog.Ref(rings.Local, s.capture.ID))
			return behindTheAPI(s, func() { Must(0, s.Catalog.RemoveCapture(s.t.Context(), s.capture.ID, event)) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			id, token := f.person(wire.RoleClinician)
			s := &scene{fixture: f, capture: f.Add(officetest.Slice(1, 1)), account: "/v1/accounts/" + id.String(), token: token}
			s.patient = "/v1/patients/" + s.capture.Patient.String()
			s.care = fmt.Sprintf("%s/care/%s", s.patient, id)
			admin(s, "PUT "+s.care, nil)()
			revoke := prepare(s)
			next, say := f.holdLease(s.token, s.capture)
			f.Add(officetest.Slice(1, 2))
			behindTheAPI(s, func() {})()
			asked := time.Now()
			if say(wire.LeaseRenew); next().Milliseconds == 0 {
				t.Fatal("a new slice, or a change that took nothing away, ended the lease")
			}
			revoke()
			// It did not release, so an answer before the lease's end would be too early.
			if waited := time.Since(asked); next().Milliseconds != 0 || waited < time.Second {
				t.Errorf("the lease was not revoked, or the answer came after %v", waited)
			}
		})
	}
}
