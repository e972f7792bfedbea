package api

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// In a fixture, each role's token is its name.
type fixture struct {
	*Station
	t       *testing.T
	server  *Server
	handler http.Handler
}

// equipment gives the server the parts that the tests of each area need.
var equipment []func(*testing.T, *Station, *Server)

func newFixture(t *testing.T) fixture { return serve(t, New(t), "") }

func serve(t *testing.T, s *Station, tokenPrefix string) fixture {
	server := &Server{
		Site: s.Site, Catalog: s.Catalog, Devices: s.Devices, Intake: s.Intake, Pending: task.NewBell(), Log: s.Log,
		Signer: Must(audit.NewSigner(s.Site.Tenant, rings.NewKey())),
	}
	for _, equip := range equipment {
		equip(t, s, server)
	}
	var tokens []access.Token
	for _, role := range wire.Roles {
		tokens = append(tokens, access.Token{ID: rings.NewID(), Role: role, TokenSHA256: wire.TokenHash(tokenPrefix + string(role))})
	}
	server.Access = Must(access.Open(t.Context(), access.Config{}, tokens, s.Patients, s.Log))
	server.Access.Products.Find = server.Privacy.Records.Products.Settings
	server.Recordings = recordingsOf(server)
	return fixture{s, t, server, server.Handler()}
}

func (f fixture) call(token rings.Code, route, body string, cookies ...*http.Cookie) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	request := httptest.NewRequestWithContext(f.t.Context(), method, path, strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer "+string(token))
	request.Header.Set("Content-Type", "application/json")
	for _, cookie := range cookies {
		request.AddCookie(cookie)
	}
	response := httptest.NewRecorder()
	f.handler.ServeHTTP(response, request)
	return response
}

func decode[T any](response *httptest.ResponseRecorder) (body T) {
	Must(0, json.Unmarshal(response.Body.Bytes(), &body))
	return body
}

const all = "admin clinician auditor researcher"

// admitted lists who may call each route. The tests of each area add theirs through admit.
var admitted = map[string]string{}

func admit(routes map[string]string) map[string]string { //nolint:unparam // The result lets a declaration call it.
	maps.Copy(admitted, routes)
	return routes
}

var _ = admit(map[string]string{
	"get /v1/status": all, "get /v1/releases": all, "get /v1/releases/{id}": all,
	"get /v1/stops": "admin clinician auditor", "get /v1/devices": "admin clinician auditor",
	"get /v1/captures": "admin clinician auditor", "post /v1/sign-in-links": "admin clinician auditor",
	"get /v1/captures/{id}/trace": "admin clinician auditor",
	"get /v1/audit/export":        "admin auditor", "post /v1/moves": "admin", "post /v1/releases": "admin",
	"get /v1/captures/{id}/image": "admin clinician auditor", "post /v1/captures/{id}/review": "admin clinician",
	"get /v1/captures/{id}/derivatives/{name}": "admin clinician patient", "get /v1/held-images": "admin clinician auditor",
	"post /v1/session/desk-codes": "admin clinician",

	"post /v1/enrolments": "admin", "post /v1/devices/{id}/revoke": "admin", "post /v1/assignments": "admin clinician",
	"get /v1/recordings/{id}": "admin clinician", "delete /v1/recordings/{id}": "admin clinician",
})

func TestAProblemHasANextStepAndRepeatsNothingThatWasSent(t *testing.T) {
	f, id := newFixture(t), rings.NewID().String()
	for _, c := range []struct {
		route, body string
		status      int
	}{
		{"GET /v1/captures?state=DOE", "", 422},
		{"GET /v1/captures?DOE=1", "", 422},
		{"GET /v1/captures?after=DOE", "", 422},
		{"GET /v1/releases/DOE", "", 422},
		{"GET /v1/releases/" + id, "", 404},
		{"POST /v1/moves", `{"DOE`, 400},
		{"POST /v1/moves", `{"object":"DOE","from":1,"to":2}`, 422},
		{"POST /v1/moves", `"` + strings.Repeat("DOE", route.MaxBodyBytes) + `"`, 413},
	} {
		response := f.call(wire.RoleAdmin, c.route, c.body)
		if response.Code != c.status || response.Header().Get("Content-Type") != "application/problem+json" ||
			decode[wire.Problem](response).Next == "" || strings.Contains(response.Body.String(), "DOE") {
			t.Errorf("%s: %d %s", c.route, response.Code, response.Body)
		}
	}
}

func TestMovesOnRequest(t *testing.T) {
	f := newFixture(t)
	capture := f.Add([]byte("a photo"))
	move := func(from, to int) (int, rings.Code) {
		response := f.call(wire.RoleAdmin, "POST /v1/moves", fmt.Sprintf(`{"object":"%s","from":%d,"to":%d}`, capture.ID, from, to))
		if response.Body.Len() == 0 {
			return response.Code, ""
		}
		return response.Code, decode[wire.Problem](response).Code
	}
	for _, c := range []struct {
		from, to, status int
		code             rings.Code
	}{{2, 1, 403, "inward_move"}, {1, 3, 403, "skipped_ring"}, {2, 3, 409, "not_on_request"}, {1, 2, 409, "not_held"}} {
		if status, code := move(c.from, c.to); status != c.status || code != c.code {
			t.Errorf("%d to %d: %d %s", c.from, c.to, status, code)
		}
	}
	if !slices.Contains(f.Audit(), "move refused inward_move") {
		t.Errorf("audited %q", f.Audit())
	}
	Must(0, f.Catalog.Settle(t.Context(), capture, catalog.StateHeld, "object_lost"))
	held := decode[[]wire.Capture](f.call(wire.RoleClinician, "GET /v1/captures?state=held", ""))
	if len(held) != 1 || held[0].ID != capture.ID || !strings.Contains(held[0].Reason.Next, "send the file again") {
		t.Errorf("listed %+v", held)
	}
	if status, _ := move(1, 2); status != http.StatusAccepted || f.Status().Pending != 1 {
		t.Errorf("retrying a held capture gave %d and %+v", status, f.Status())
	}
}

func TestAResearcherIsNotToldWhatWasWithheld(t *testing.T) {
	f := newFixture(t)
	ordered := decode[wire.Release](f.call(wire.RoleAdmin, "POST /v1/releases", ""))
	Must(0, f.Catalog.Releases.Finish(t.Context(), ordered.ID, wire.ReleaseResult{
		Table: policy.Table{Groups: []policy.Group{{Name: "ct", Patients: 12}}}, Withheld: []rings.Code{"mg"},
	}))
	for role, withheld := range map[rings.Code]int{wire.RoleAdmin: 1, wire.RoleResearcher: 0} {
		release := decode[wire.Release](f.call(role, "GET /v1/releases/"+ordered.ID.String(), ""))
		if len(release.Withheld) != withheld || release.Table.Groups[0].Patients != 12 {
			t.Errorf("the %s sees %+v", role, release)
		}
	}
}

func TestASignInLinkWorksOnce(t *testing.T) {
	f := newFixture(t)
	f.Add([]byte("one capture"))
	link := decode[wire.SignInLink](f.call(wire.RoleClinician, "POST /v1/sign-in-links", ""))
	session := Must(http.ParseSetCookie(f.call("", "GET "+link.Path, "").Header().Get("Set-Cookie")))
	if status := f.call("", "GET /v1/status", "", session); status.Code != http.StatusOK || decode[wire.Status](status).Ring1 != 1 {
		t.Errorf("signed in: %d %s", status.Code, status.Body)
	}
	if f.call("", "GET "+link.Path, "").Header().Get("Set-Cookie") != "" {
		t.Error("the link worked twice")
	}
}
