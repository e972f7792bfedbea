package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/accountapi"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

func init() {
	for roles, routes := range map[string][]string{
		"anyone": {"get /v1/sign-in-methods", "post /v1/sessions", "post /v1/invitations/open", "post /v1/invitations/accept", "post /v1/oauth/token"},
		"admin": {
			"post /v1/accounts", "put /v1/accounts/{id}/rights", "post /v1/accounts/{id}/credentials", "delete /v1/accounts/{id}/sessions",
			"post /v1/accounts/{id}/support", "delete /v1/accounts/{id}/support", "put /v1/patients/{id}/care/{account}",
			"delete /v1/patients/{id}/care/{account}", "get /v1/break-glass", "post /v1/patients/{id}/access-codes", "delete /v1/patients/{id}/sessions",
			"post /v1/gates/reopen", "post /v1/captures/{id}/move", "post /v1/captures/{id}/withdraw", "post /v1/studies/{id}/move", "post /v1/studies/{id}/withdraw",
			"post /v1/studies/{id}/accept", "get /v1/studies/conflicts",
		},
		all + " patient support":  {"get /v1/session", "delete /v1/session", "post /v1/session/unlock"},
		all:                       {"post /v1/session/tokens"},
		"admin auditor":           {"get /v1/accounts"},
		"admin clinician auditor": {"get /v1/colleagues", "get /v1/gates", "get /v1/devices/{id}/refused"},
		"support":                 {"post /v1/support-requests"},
		"clinician":               {"post /v1/patients/{id}/break-glass"},
		"admin clinician patient": {"post /v1/studies/search", "get /v1/studies/{id}", "get /v1/captures/{id}/content", "post /v1/studies/{id}/lease"},
		"admin clinician": {
			"get /v1/patients/{id}/care", "get /v1/studies/{id}/declarations", "post /v1/studies/{id}/declarations", "get /v1/studies/{id}/shares",
			"post /v1/shares/open", "delete /v1/shares/{id}", "get /v1/captures/unclaimed",
		},
	} {
		for _, route := range routes {
			admit(map[string]string{route: roles})
		}
	}
}

const password = "correct horse battery"

// post sends value as JSON, and fails unless that succeeds.
func post[T any](f fixture, token rings.Code, route string, value any) (answer T) {
	f.t.Helper()
	response := f.call(token, route, string(Must(json.Marshal(value))))
	if response.Code >= http.StatusMultipleChoices {
		f.t.Fatalf("%s: %d %s", route, response.Code, response.Body)
	}
	if response.Body.Len() > 0 {
		answer = decode[T](response)
	}
	return answer
}

// invite returns what a new person signs in with.
func (f fixture) invite(role rings.Code) (rings.ID, wire.SignIn) {
	order := wire.AccountOrder{Kind: "person", Login: rings.NewID().String(), Name: "A. User", AccountRights: wire.AccountRights{Role: role}}
	made := Must(f.server.Access.Create(f.t.Context(), f.Site.System(), order, nil))
	code := Must(totp.GenerateCode(Must(f.server.Access.OpenInvitation(made.Invitation)).Secret, time.Now()))
	Must(0, f.server.Access.Accept(f.t.Context(), wire.Acceptance{Code: made.Invitation, Password: password, TOTP: code}))
	return made.Account, wire.SignIn{Login: order.Login, Password: password, TOTP: code, Bearer: true}
}

// person returns a new account and its token. A clinician has no patients yet.
func (f fixture) person(role rings.Code) (rings.ID, rings.Code) {
	id, said := f.invite(role)
	return id, rings.Code(Must(f.server.Access.SignIn(f.t.Context(), said)).Token)
}

func (f fixture) patientToken(patient, delegation rings.ID) rings.Code {
	code := post[wire.AccessCode](f, wire.RoleAdmin, "POST /v1/patients/"+patient.String()+"/access-codes", wire.AccessCodeOrder{Delegation: delegation})
	return rings.Code(Must(f.server.Access.SignIn(f.t.Context(), wire.SignIn{Code: strings.ToLower(code.Code), Bearer: true})).Token)
}

// eachRoute gives every route of the OpenAPI file, by its name in the table and as a request about a capture and what it belongs to.
func (f fixture) eachRoute(about catalog.Capture, visit func(name, route string)) {
	for path, methods := range decode[struct{ Paths map[string]map[string]any }](f.call("", "GET /v1/openapi.json", "")).Paths {
		filled := regexp.MustCompile(`\{\w+\}`).ReplaceAllString(strings.NewReplacer(
			"patients/{id}", "patients/"+about.Patient.String(), "captures/{id}", "captures/"+about.ID.String(),
			"studies/{id}", "studies/"+about.Study.String(), "derivatives/{name}", "derivatives/web",
		).Replace(path), "a"+rings.NewID().String()[1:])
		for method := range methods {
			visit(method+" "+path, strings.ToUpper(method)+" "+filled)
		}
	}
}

func TestWhoMayCallEachRoute(t *testing.T) {
	f := newFixture(t)
	capture, neighbour := f.Add(officetest.Slice(1, 1)), serve(t, f.Neighbour(), "other-")
	_, support := f.person(wire.RoleSupport)
	want, denied := maps.Clone(admitted), 0
	f.eachRoute(capture, func(name, route string) {
		defer delete(want, name)
		if f.call("", route, "").Code != http.StatusUnauthorized {
			if want[name] != "anyone" {
				t.Errorf("%s answers no one", name)
			}
			return
		}
		if f.call("guess", route, "").Code != http.StatusUnauthorized || f.call("other-admin", route, "").Code != http.StatusUnauthorized {
			t.Errorf("%s takes a token that is not the tenant's", name)
		}
		if name == "delete /v1/session" {
			defer func() { _, support = f.person(wire.RoleSupport) }()
		}
		var allowed []string
		roles := append(slices.Clone(wire.Roles), wire.RolePatient, wire.RoleSupport)
		for i, token := range append(slices.Clone(wire.Roles), wire.RolePatient, support) {
			if token == wire.RolePatient { // made last, since the admin may just have signed them out
				token = f.patientToken(capture.Patient, rings.ID{})
			}
			if f.call(token, route, "").Code == http.StatusForbidden {
				denied++
			} else {
				allowed = append(allowed, string(roles[i]))
			}
		}
		if got := strings.Join(allowed, " "); got != want[name] {
			t.Errorf("%s admits %q, want %q", name, got, want[name])
		}
		// The other tenant shares the database and the store. A route that needs a body stops at that; the packages behind it have their own test.
		answer := neighbour.call("other-admin", route, "")
		isAboutOurs := strings.Contains(route, capture.ID.String()) || strings.Contains(route, capture.Patient.String()) || strings.Contains(route, capture.Study.String())
		if isAboutOurs && answer.Code < http.StatusBadRequest || regexp.MustCompile(synthetic.NameMarker+"|"+capture.ID.String()+"|"+capture.Patient.String()).Match(answer.Body.Bytes()) {
			t.Errorf("%s gives another tenant %d %s", name, answer.Code, answer.Body)
		}
	})
	audited := slices.DeleteFunc(f.Audit(), func(line string) bool { return line != "api_request refused role_forbidden" })
	if len(want) > 0 || len(audited) != denied {
		t.Errorf("routes not offered: %v; %d of %d refusals audited", want, len(audited), denied)
	}
}

func TestNoRouteGivesAClinicianOrAPatientSomeoneElse(t *testing.T) {
	f := newFixture(t)
	own, other := f.Add(officetest.Slice(1, 1)), f.Add(officetest.Slice(2, 1))
	id, clinician := f.person(wire.RoleClinician)
	post[any](f, wire.RoleAdmin, fmt.Sprintf("PUT /v1/patients/%s/care/%s", own.Patient, id), nil)
	var checked int
	for _, token := range []rings.Code{clinician, f.patientToken(own.Patient, rings.ID{})} {
		f.eachRoute(other, func(name, route string) {
			if regexp.MustCompile(`(patients|captures|studies)/\{id\}`).MatchString(name) && !strings.HasSuffix(name, "break-glass") {
				if checked++; f.call(token, route, "").Code != http.StatusForbidden {
					t.Errorf("%s answers", name)
				}
			}
		})
		for _, query := range []wire.WorklistQuery{{}, {Patient: other.Patient}} {
			list := post[wire.Worklist](f, token, "POST /v1/studies/search", query)
			if slices.ContainsFunc(list.Items, func(item wire.WorklistItem) bool { return item.ID != own.Study }) || query.Patient.IsZero() && len(list.Items) != 1 {
				t.Errorf("the worklist is %+v", list)
			}
		}
		if got := f.call(token, "GET /v1/captures/"+own.ID.String()+"/content", ""); !bytes.Equal(got.Body.Bytes(), officetest.Slice(1, 1)) {
			t.Errorf("their own capture gives %d", got.Code)
		}
	}
	if checked < 40 {
		t.Errorf("only %d routes were tried", checked)
	}
}

func TestBreakingTheGlassAndSharing(t *testing.T) {
	f := newFixture(t)
	capture, sibling := f.Add(officetest.Slice(1, 1)), f.Add(Must(synthetic.Encode(synthetic.MR.Image(1, 1))))
	id, clinician := f.person(wire.RoleClinician)
	_, third := f.person(wire.RoleClinician)
	study, patient := "/v1/studies/"+capture.Study.String(), "/v1/patients/"+capture.Patient.String()
	expect := func(when string, token rings.Code, path string, status int) {
		t.Helper()
		if got := f.call(token, "GET "+path, "").Code; got != status {
			t.Errorf("%s: %d, want %d", when, got, status)
		}
	}
	post[wire.Care](f, clinician, "POST "+patient+"/break-glass", wire.BreakGlass{Reason: "unconscious on arrival"})
	expect("with the glass broken", clinician, study, 200)
	share := wire.Declaration{EventID: rings.NewID(), Type: wire.DeclaredShare, Share: &wire.ShareTerms{Hours: 1}}
	if got := f.call(clinician, "POST "+study+"/declarations", string(Must(json.Marshal(share)))).Code; got != http.StatusForbidden {
		t.Errorf("passing on what was taken in an emergency gives %d", got)
	}
	if list := decode[[]wire.Care](f.call(wire.RoleAdmin, "GET /v1/break-glass", "")); len(list) != 1 || list[0].Reason != "unconscious on arrival" || list[0].Account != id {
		t.Errorf("the officer sees %+v", list)
	}
	post[any](f, wire.RoleAdmin, "DELETE "+patient+"/care/"+id.String(), nil)
	expect("after its end", clinician, study, 403)

	link := post[wire.Declared](f, wire.RoleClinician, "POST "+study+"/declarations", share).Link
	code := wire.Code{Code: strings.TrimPrefix(link, access.SharePath)}
	post[wire.Share](f, clinician, "POST /v1/shares/open", code)
	expect("with a share", clinician, "/v1/captures/"+capture.ID.String()+"/content", 200)
	expect("the patient's other study", clinician, "/v1/studies/"+sibling.Study.String(), 403)
	expect("the patient's page", clinician, patient, 403)
	if again := post[wire.Declared](f, wire.RoleClinician, "POST "+study+"/declarations", share).Link; again != link ||
		f.call(third, "POST /v1/shares/open", string(Must(json.Marshal(code)))).Code != http.StatusNotFound {
		t.Error("the same declaration gave another link, or a second person could open it")
	}
	post[any](f, wire.RoleClinician, "DELETE /v1/shares/"+share.EventID.String(), nil)
	expect("after the revocation", clinician, study, 403)
}

func TestAGuardianActsAsThemselvesUntilTheirStandingEnds(t *testing.T) {
	f := newFixture(t)
	capture := f.Add(officetest.Slice(1, 1))
	patient := "/v1/patients/" + capture.Patient.String()
	guardian := post[wire.Delegation](f, wire.RoleAdmin, "POST "+patient+"/delegations", wire.Delegate{Name: "G", Role: "guardian"})
	token := f.patientToken(capture.Patient, guardian.ID)
	record := post[wire.ConsentRecord](f, token, "POST "+patient+"/consents", wire.ConsentAnswer{Type: "research", Status: "withdrawn", Given: time.Now().AddDate(-9, 0, 0)})
	post[wire.Study](f, token, "GET /v1/studies/"+capture.Study.String(), nil)
	if record.Delegation != guardian.ID || time.Since(record.Given) > time.Hour {
		t.Errorf("recorded %+v", record)
	}
	var subtypes []rings.Code
	for event, err := range f.Catalog.FindEvents(t.Context(), audit.Filter{Actor: guardian.ID}) {
		if subtypes = append(subtypes, Must(event, err).Subtype); event.Represented != capture.Patient || event.DelegationRole != "guardian" {
			t.Errorf("not marked as delegated: %+v", event)
		}
	}
	post[any](f, wire.RoleAdmin, "DELETE /v1/delegations/"+guardian.ID.String(), nil)
	if got := f.call(token, "GET "+patient, "").Code; got != http.StatusUnauthorized || !slices.Equal(subtypes, []rings.Code{"one_time_code", "consent_changed", "case_access"}) {
		t.Errorf("afterwards %d; audited %v", got, subtypes)
	}
	code := post[wire.AccessCode](f, wire.RoleAdmin, "POST "+patient+"/access-codes", wire.AccessCodeOrder{})
	for _, want := range []int{200, 401} {
		if got := f.call("", "POST /v1/sessions", `{"code":"`+code.Code+`"}`).Code; got != want {
			t.Errorf("the code gives %d, want %d", got, want)
		}
	}
}

// send is [fixture.call] with headers, as name and value by turns.
func (f fixture) send(route, body string, headers ...string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	request := httptest.NewRequestWithContext(f.t.Context(), method, path, strings.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response := httptest.NewRecorder()
	f.handler.ServeHTTP(response, request)
	return response
}

func TestABrowserNeedsItsCSRFTokenAndGetsNoFile(t *testing.T) {
	f := newFixture(t)
	capture := f.Add(officetest.Slice(1, 1))
	_, said := f.invite(wire.RoleAdmin)
	said.Bearer = false
	signedIn := f.send("POST /v1/sessions", string(Must(json.Marshal(said)))) //nolint:gosec // That is how one signs in.
	set, session := Must(http.ParseSetCookie(signedIn.Header().Get("Set-Cookie"))), decode[wire.Session](signedIn)
	if !set.HttpOnly || !set.Secure || session.Token != "" {
		t.Errorf("the cookie is %v", set)
	}
	for i, c := range []struct {
		route   string
		headers []string
		status  int
	}{
		{"POST /v1/studies/search", nil, 403}, {"POST /v1/studies/search", []string{csrfHeader, "guess"}, 403},
		{"POST /v1/studies/search", []string{csrfHeader, session.CSRF, "Sec-Fetch-Site", "cross-site"}, 403},
		{"POST /v1/studies/search", []string{csrfHeader, session.CSRF}, 200}, {"GET /v1/captures/" + capture.ID.String() + "/content", nil, 403},
		{"DELETE /v1/session", []string{csrfHeader, session.CSRF}, 204}, {"GET /v1/session", nil, 401},
	} {
		if got := f.send(c.route, "{}", append(c.headers, "Cookie", set.Name+"="+set.Value)...).Code; got != c.status {
			t.Errorf("case %d: %d, want %d", i, got, c.status)
		}
	}
}

func TestAClientIsHeldToItsScopes(t *testing.T) {
	f := newFixture(t)
	made := post[wire.Credentials](f, wire.RoleAdmin, "POST /v1/accounts", wire.AccountOrder{
		Kind: "client", Login: "c", Name: "C", AccountRights: wire.AccountRights{Role: "admin", Scopes: []string{"patients:read", "patients:write"}},
	})
	server := httptest.NewServer(f.handler)
	defer server.Close()
	token := Must((&clientcredentials.Config{ClientID: made.Account.String(), ClientSecret: made.Secret, TokenURL: server.URL + accountapi.TokenPath}).Token(t.Context()))
	var allowed []string
	f.eachRoute(f.Add(officetest.Slice(1, 1)), func(name, route string) {
		if admitted[name] != "anyone" && f.call(rings.Code(token.AccessToken), route, "").Code != http.StatusForbidden {
			allowed = append(allowed, name)
		}
	})
	slices.Sort(allowed)
	want := "get /v1/merge-reviews, get /v1/patients/{id}, get /v1/patients/{id}/history, patch /v1/patients/{id}, " +
		"post /v1/imports/patients, post /v1/patients, post /v1/patients/directory/search, post /v1/patients/search, " +
		"post /v1/patients/{id}/confirm, post /v1/patients/{id}/merge, post /v1/patients/{id}/unmerge, put /v1/patients/{id}/identity"
	if got := strings.Join(allowed, ", "); got != want {
		t.Errorf("it may call %s", got)
	}
}

func TestAnIdempotencyKeyCarriesARequestOutOnce(t *testing.T) {
	f, correlation := newFixture(t), "123e4567-e89b-12d3-a456-426614174000"
	hold := func(token, key, reference string) *httptest.ResponseRecorder {
		return f.send("POST /v1/holds", `{"reference":"`+reference+`"}`, "Authorization", "Bearer "+token, idempotencyHeader, key, correlationHeader, correlation)
	}
	_, other := f.person(wire.RoleAdmin)
	first, again, changed := hold("admin", "k", "SECRET"), hold("admin", "k", "SECRET"), hold("admin", "k", "another")
	if first.Code != 200 || again.Body.String() != first.Body.String() || changed.Code != 422 || hold(string(other), "k", "SECRET").Body.String() == first.Body.String() {
		t.Errorf("got %s, %s and %s", first.Body, again.Body, changed.Body)
	}
	var placed int
	for event, err := range f.Catalog.FindEvents(t.Context(), audit.Filter{Subtype: "hold_placed"}) {
		if placed++; Must(event, err).Payload.Correlation != decode[wire.Problem](changed).Correlation || first.Header().Get(correlationHeader) != correlation {
			t.Errorf("the correlation id is %v", event.Payload.Correlation)
		}
	}
	if placed != 2 || f.send("GET /v1/status", "", correlationHeader, "DOE").Header().Get(correlationHeader) == "DOE" {
		t.Errorf("%d holds were placed, or free text is taken for a correlation id", placed)
	}
}

func TestTheLogHasEachStudyOnceAndNeverAnImage(t *testing.T) {
	f := newFixture(t)
	captures := []catalog.Capture{f.Add(officetest.Slice(1, 2)), f.Add(officetest.Slice(1, 1)), f.Add(officetest.Slice(1, 3))}
	id, token := f.person(wire.RoleAdmin)
	study := "/v1/studies/" + captures[0].Study.String()
	shown := post[wire.Study](f, token, "GET "+study, nil)
	if len(shown.Series) != 1 || shown.Series[0].Instances[0].ID != captures[1].ID || shown.Modalities[0] != "CT" || shown.Patient.Identity.ID != "SYNTHETIC-00001" {
		t.Fatalf("the study is %+v", shown)
	}
	for _, capture := range slices.Repeat(captures, 2) {
		part := f.send("GET /v1/captures/"+capture.ID.String()+"/content", "", "Authorization", "Bearer "+string(token), "Range", "bytes=128-131")
		if part.Body.String() != "DICM" || f.call(token, "GET /v1/captures/"+capture.ID.String()+"/derivatives/thumbnail", "").Code != 200 {
			t.Fatalf("a range gives %q", part.Body)
		}
	}
	mark := wire.Declaration{EventID: rings.NewID(), Type: wire.DeclaredMeasurement, Mark: &wire.Mark{
		ID: rings.NewID(), Capture: captures[0].ID, Shape: "line", Points: [][2]float64{{0, 0}, {3, 4}}, Value: 20, Unit: "mm",
	}}
	review := wire.Declaration{EventID: rings.NewID(), Type: wire.DeclaredReview, Review: "flagged"}
	for _, declaration := range []wire.Declaration{mark, review, mark} {
		post[wire.Declared](f, token, "POST "+study+"/declarations", declaration)
	}
	fresh := `{"event_id":"` + rings.NewID().String() + `","type":"review_state_change",`
	for body, status := range map[string]int{
		fresh + `"review":"reviewed","zoom":2}`: 422, fresh + `"review":"opened"}`: 422, fresh + `"opt_out":"teaching"}`: 422,
		`{"event_id":"` + review.EventID.String() + `","type":"review_state_change","review":"reviewed"}`: 409,
	} {
		if got := f.call(token, "POST "+study+"/declarations", body).Code; got != status {
			t.Errorf("%s gives %d", body, got)
		}
	}
	if declared := post[[]wire.Declared](f, token, "GET "+study+"/declarations", nil); len(declared) != 2 || declared[0].Mark.Value != 20 ||
		len(post[wire.Worklist](f, token, "POST /v1/studies/search", wire.WorklistQuery{Review: "flagged"}).Items) != 1 {
		t.Errorf("on record: %+v", declared)
	}
	var subtypes []string
	for event, err := range f.Catalog.FindEvents(t.Context(), audit.Filter{Actor: id, Patient: captures[0].Patient}) {
		if subtypes = append(subtypes, string(Must(event, err).Subtype)); event.Target.ID != captures[0].Study && event.Target.ID != event.Patient {
			t.Errorf("an event names an image: %+v", event)
		}
	}
	if got := strings.Join(subtypes, " "); got != "case_access declaration patient_found" {
		t.Errorf("audited %s", got)
	}
}

func TestTheWorklistPagesAndTakesInOlderCaptures(t *testing.T) {
	f := newFixture(t)
	for patient := range 5 {
		f.Add(officetest.Slice(patient, 1))
	}
	Must(0, f.Exec(`UPDATE captures SET study = NULL, summary = NULL; DELETE FROM studies`))
	Must(0, f.server.Library.CatchUp(t.Context()))
	var ids []string
	for query, more := (wire.WorklistQuery{Limit: 2, Modality: "ct"}), true; more; {
		page := post[wire.Worklist](f, wire.RoleClinician, "POST /v1/studies/search", query)
		for _, item := range page.Items {
			ids = append(ids, item.Patient.Identity.ID[len("SYNTHETIC-0000"):])
		}
		query.Cursor, more = page.NextCursor, page.NextCursor != ""
	}
	if got := strings.Join(ids, ""); got != "43210" {
		t.Errorf("the pages have the patients %s", got)
	}
}
